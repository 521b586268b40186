// A station in the hand: the heatmap of the others stays, and its own SNR is drawn over that.

const SNAP_PIXELS = 12;
const TURN_PIXELS = 46;
const REST_MS = 150;
const handles = new Map();
const live = element("canvas", { className: "mmw-canvas mmw-live", hidden: true });
const snapRing = L.circleMarker([0, 0], { radius: 7, color: "#fff", weight: 3, fillColor: INK, fillOpacity: 1, interactive: false });
const liveFeeds = L.layerGroup().addTo(map);
const turnHandle = handleAt([0, 0], "mmw-turn", "Turn the sector", false).setZIndexOffset(500);
let held = null; // {id, others, question, spot}, from the first movement until it is let go
let nearby = {}; // the heatmap without the station last touched
let resting = null;
let nudged = null;
let freely = false;

function spotAt(latLng) {
  const point = map.project(latLng).subtract(map.getPixelBounds().min);
  const { x, y } = viewMatrix().inverse().transformPoint(point);
  return [x, y];
}

function placing(spot) {
  const { a, b } = viewMatrix();
  return { spot, snap_m: ui.snap.checked && !freely ? Math.min(SNAP_PIXELS / Math.hypot(a, b), 50) : 0 };
}

function othersOf(id) {
  if (nearby.id !== id) nearby = { id, heatmap: LAYERS.selected ? Heatmap.load("others").catch(() => null) : null };
  return nearby.heatmap;
}

function hold(id, change, spot) {
  if (held?.id !== id) {
    held = { id, others: othersOf(id) };
    container.classList.add("mmw-dragging");
    map.off("mousemove", readOut);
  }
  Object.assign(held, { question: { id, ...change }, spot });
  preview({ ...held, moving: true });
  clearTimeout(resting);
  resting = setTimeout(() => held && preview({ ...held, moving: false }), REST_MS);
}

function letGo() {
  if (!held) return;
  const { id, question, spot } = held;
  held = null;
  send({ action: "change", ...question }, spot);
}

// The stations' own heatmap is back.
function endPreview() {
  if (held) return;
  live.hidden = true;
  showFeeds();
  snapRing.remove();
  container.classList.remove("mmw-dragging");
  map.off("mousemove", readOut).on("mousemove", readOut);
  marks.redraw();
}

// While a station is in the hand, the feeds that it would leave stand in for the backhaul.
function showFeeds(feeds = []) {
  liveFeeds.clearLayers();
  for (const [from, to, color] of feeds) {
    L.polyline([latLngAt(...from), latLngAt(...to)], { color, weight: 4, interactive: false, className: "mmw-feed" }).addTo(liveFeeds);
  }
}

const preview = latestOnly(async ({ id, others, question, spot, moving }) => {
  try {
    const answer = await ask("preview", { ...question, moving });
    const [cells, heatmap] = [await answer?.arrayBuffer(), await others];
    if (held?.id !== id || !cells || (LAYERS.selected && !heatmap)) return;
    if (heatmap && state.heatmap !== heatmap) {
      state.heatmap = heatmap;
      showLegend(heatmap);
      cityLayer.redraw();
      marks.redraw();
    }
    const station = JSON.parse(answer.headers.get("x-station"));
    showFeeds(station.network?.feeds);
    if (heatmap) paintOwn(heatmap, new Int32Array(cells, 0, cells.byteLength / 8), new Float32Array(cells, cells.byteLength / 2), moving ? 2 : 1);
    refusal.remove();
    if (question.snap_m && Math.hypot(station.spot[0] - spot[0], station.spot[1] - spot[1]) > 0.01) {
      snapRing.setLatLng(latLngAt(...station.spot)).addTo(map);
    } else snapRing.remove();
    say(`${id}: ${question.radio ? `azimuth ${number(question.radio.azimuth_deg)}°` : `${measure(station.height_m, "m")} high`}`);
    showGround({ area: station.shares, ...station.network });
  } catch (error) {
    if (held?.id !== id) return;
    live.hidden = true;
    snapRing.remove();
    refuse(error, spot);
  }
});

// The colour of each step of the ramp, as a pixel.
function pixelsOf(others) {
  const [low, high] = [others.stops[0][0], others.stops.at(-1)[0]];
  const steps = Array.from({ length: Math.round((high - low) / others.step) + 1 }, (_, at) => low + at * others.step);
  return new Uint32Array(Uint8Array.from(steps.flatMap((value) => [...others.colour(value, null), 255])).buffer);
}

// Paints only the box of cells where the station is the best, so a larger area costs no more.
// Each value stands for a block of `side` × `side` cells.
function paintOwn(others, cells, decibels, side) {
  const { rows, columns, cell } = run.heatmaps;
  const span = Math.ceil(side / editor.stride);
  const first = (index) => Math.floor((index - (index % side)) / editor.stride);
  live.hidden = !cells.length;
  if (!cells.length) return;
  let [left, right] = [Infinity, 0];
  for (let at = 0; at < cells.length; at++) {
    const column = first(cells[at] % editor.columns);
    if (column < left) left = column;
    if (column > right) right = column;
  }
  const rowOf = (at) => first(Math.floor(cells[at] / editor.columns));
  const top = rowOf(0);
  const image = new ImageData(right - left + span, rowOf(cells.length - 1) - top + span);
  const [pixels, colours] = [new Uint32Array(image.data.buffer), (others.pixels ??= pixelsOf(others))];
  const [low, width] = [others.stops[0][0], image.width];
  for (let at = 0; at < cells.length; at++) {
    const north = rowOf(at);
    const west = first(cells[at] % editor.columns);
    const step = Math.min(Math.max(Math.round((decibels[at] - low) / others.step), 0), colours.length - 1);
    for (let row = north; row < north + span && row < rows; row++) {
      for (let column = west; column < west + span && column < columns; column++) {
        const best = others.value(others.codes[row * columns + column]) ?? -Infinity;
        if (decibels[at] > best) pixels[(row - top) * width + column - left] = colours[step];
      }
    }
  }
  Object.assign(live, { width, height: image.height });
  live.getContext("2d").putImageData(image, 0, 0);
  const [corner, matrix] = [map.containerPointToLayerPoint([0, 0]), viewMatrix()];
  Object.assign(live.style, {
    transform: new DOMMatrix().translate(corner.x, corner.y).multiply(matrix).scale(cell).translate(left, top),
    imageRendering: Math.hypot(matrix.a, matrix.b) * devicePixelRatio * cell < 2.5 ? "auto" : "pixelated",
    opacity: state.opacity,
  });
}

function handleAt(spot, className, title, keyboard = true) {
  const side = touch.matches ? 44 : 28;
  const icon = L.divIcon({ className: `mmw-handle ${className}`, iconSize: [side, side], html: keyboard && element("i") });
  return L.marker(latLngAt(...spot), { icon, title, keyboard, draggable: true, autoPan: true });
}

function stationHandle({ id, spot }) {
  const handle = handleAt(spot, "", `Station ${id}`).addTo(map);
  const node = handle.getElement();
  node.addEventListener("pointerdown", () => {
    touched = id;
    if (!waiting) othersOf(id);
  });
  node.addEventListener("keydown", (event) => nudge(event, id));
  node.addEventListener("keyup", ({ key }) => key in NUDGES && letGo());
  node.addEventListener("blur", () => !container.closest(".leaflet-dragging") && letGo());
  handle.on("drag", () => {
    const to = spotAt(handle.getLatLng());
    hold(id, placing(to), to);
  });
  handle.on("click", ({ originalEvent }) => {
    const [x, y] = spotAt(map.mouseEventToLatLng(originalEvent));
    select(run.stations.id[inSector(rowOf(id), { x, y })] ?? id);
  });
  return handle.on("dragend", letGo);
}

const NUDGES = { ArrowLeft: [-1, 0, 0], ArrowRight: [1, 0, 0], ArrowUp: [0, -1, 0], ArrowDown: [0, 1, 0], "[": [0, 0, -5], "]": [0, 0, 5] };

function nudge(event, id) {
  if (event.key === "Enter" || event.key === " ") return select(id), L.DomEvent.stop(event);
  if (!(event.key in NUDGES)) return;
  L.DomEvent.stop(event);
  // Keys may come faster than answers, and then each goes on from the one before.
  const station = (nudged = (waiting || held) && nudged?.id === id ? nudged : stationNamed(id));
  const [east, south, turn] = NUDGES[event.key].map((step) => step * (event.shiftKey ? 10 : 1));
  touched = id;
  if (turn) return station.sectors && turnTo(station, station.azimuth_deg + turn);
  station.spot = [station.spot[0] + east, station.spot[1] + south];
  handles.get(id).setLatLng(latLngAt(...station.spot));
  hold(id, { spot: station.spot }, station.spot);
}

// The map has true north up, so an azimuth is an angle on the screen.
function towards([x, y], azimuth, pixels) {
  const angle = (azimuth * Math.PI) / 180;
  return [x + pixels * Math.sin(angle), y - pixels * Math.cos(angle)];
}

function turnTo(station, azimuth) {
  station.azimuth_deg = (Math.round(azimuth) + 360) % 360;
  hold(station.id, { radio: { azimuth_deg: station.azimuth_deg } }, station.spot);
  marks.redraw();
}

turnHandle.on("dragend", letGo).on("drag", () => {
  const station = stationNamed((touched = selected));
  const { x, y } = map.project(turnHandle.getLatLng()).subtract(map.project(latLngAt(...station.spot)));
  turnTo(station, (Math.atan2(x, -y) * 180) / Math.PI);
});

function showHandles() {
  for (const [id, handle] of handles) if (!stationNamed(id)) handle.remove(), handles.delete(id);
  for (const station of editor.stations.filter(({ id }) => id !== held?.id)) {
    if (!handles.has(station.id)) handles.set(station.id, stationHandle(station));
    const { classList } = handles.get(station.id).setLatLng(latLngAt(...station.spot)).getElement();
    classList.toggle("mmw-off", !station.on);
  }
}

function showTurnHandle() {
  const station = stationNamed(selected);
  if (held) return;
  if (!station?.sectors) return turnHandle.remove();
  const { x, y } = map.project(latLngAt(...station.spot));
  turnHandle.setLatLng(map.unproject(towards([x, y], station.azimuth_deg, TURN_PIXELS))).addTo(map);
}
