// What is selected, and what the editor's buttons, keys and clicks do.

const marks = new CanvasLayer("marks", paintMarks);
// Lines of no length are drawn as dots, and one path holds any number of them.
const dots = editor.candidates.map((spot) => Array(2).fill(latLngAt(...spot)));
const dotsOf = (color, weight) => L.polyline(dots, { color, weight, smoothFactor: 0, interactive: false });
const candidates = L.layerGroup([dotsOf("#fff", 7), dotsOf(INK, 4.5)]);
const suggested = L.layerGroup().addTo(map);
let selected = null; // a station's id, which may be off and so unknown to the web map
let touched = null; // the id of the station whose handle was last touched
let card = null; // {probe} or {suggestions}, in place of the web map's own
let tool = null; // "add" or "probe", for the next click or Enter
let chosenHeatmap = null; // what gave way to the selected station's
let offeredTime = null; // that of the last draft whose offer took the focus

function stationNamed(id) {
  return editor.stations.find((station) => station.id === id);
}

Heatmap.source = async (layer) => {
  const id = layer === "others" ? touched : selected;
  try {
    const found = await (await ask("layer", { layer, id }))?.json();
    if (found?.areas_m2 && id === selected) showAreas(found.areas_m2);
    return found;
  } catch (error) {
    return refuse(error);
  }
};

async function refreshHeatmap() {
  if (held || waiting > 1) return;
  state.raster = null;
  await readPanel();
  endPreview();
}

function showEdit(answer) {
  const { editor: news, run: network } = answer;
  if (news) {
    Object.assign(editor, news, { stations: structuredClone(news.stations), confirmed: news.stations });
    Object.assign(run, network);
    KINDS.splice(0, Infinity, ...news.kinds);
    nearby = {};
    if (card?.suggestions) card = null;
    if (card?.probe) probeAt(card.probe.spot);
  } else editor.stations = structuredClone(editor.confirmed);
  if (!stationNamed(selected)) (selected = null), leaveSelectedHeatmap();
  state.station = rowOf(selected);
  showAreas(null);
  showHandles();
  showRun();
  showScheme(state.mac);
  showCard();
  networkLayer.redraw();
  showButtons();
}

function rowOf(id) {
  return run.stations.id.includes(id) ? run.stations.id.indexOf(id) : null;
}

function showButtons() {
  const { can, saved, offer, folder, stations } = editor;
  [ui.undo.disabled, ui.redo.disabled] = [!can.undo, !can.redo];
  ui.aimAll.hidden = !stations.some(({ sectors, on }) => sectors && on);
  ui.suggest.hidden = !editor.candidates.length;
  Object.assign(ui.save, { textContent: saved ? "Save" : "Save •", title: `Write the result to ${folder} (Ctrl+S)` });
  ui.offer.hidden = !offer || "later" in ui.offer.dataset;
  if (offer) {
    const when = new Date(1000 * offer.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    const plan = offer.plan.length ? `${offer.own ? "" : "another plan, "}${offer.plan[0]}` : "this area";
    ui.offered.textContent = `There is unsaved work on ${plan}, from ${when}${offer.changes ? `: ${offer.changes}` : ""}.`;
    ui.discard.textContent = offer.own ? "Discard it" : "Leave it to that plan";
    if (offer.time !== offeredTime) ui.restore.focus();
    offeredTime = offer.time;
  }
}

function leaveSelectedHeatmap() {
  if (chosenHeatmap !== null && form.heatmap.value === LAYERS.selected?.label) form.heatmap.value = chosenHeatmap;
  chosenHeatmap = null;
}

// The selection follows whatever the web map chooses. `id` names a station that it may not know.
function follow({ choice }) {
  const showedSelected = form.heatmap.value === LAYERS.selected?.label;
  [selected, card] = [choice.id ?? run.stations.id[state.station] ?? null, null];
  refusal.remove();
  showAreas(null);
  if (selected === null) leaveSelectedHeatmap();
  // Keys act on the handle that has the focus, so only the selected station's may keep it.
  if (![null, selected].includes(focusedStation())) document.activeElement.blur();
  if (showedSelected) refreshHeatmap();
}

function focusedStation() {
  return [...handles].find(([, handle]) => handle.getElement() === document.activeElement)?.[0] ?? null;
}

function select(id) {
  chosenHeatmap ??= form.heatmap.value;
  form.heatmap.value = LAYERS.selected?.label ?? "";
  choose({ station: rowOf(id), id });
}

// Runs whenever the web map has filled its card, and adds or puts in the editor's.
function extendCard() {
  const station = stationNamed(selected);
  const own = card?.probe ? probeCard(card.probe) : card ? suggestionsCard(card.suggestions) : null;
  if (own || station?.on === false) {
    parts.details.replaceChildren(...(own ?? [cardHeading("station", `Station ${selected}`, "Switched off")]));
    parts.card.hidden = false;
    container.classList.add("mmw-has-card");
  }
  container.classList.toggle("mmw-probing", Boolean(card?.probe));
  suggested.clearLayers();
  card?.suggestions?.spots.forEach(({ spot, radio }, place) => {
    const icon = L.divIcon({ className: "mmw-spot", iconSize: [26, 26], html: String(place + 1) });
    const marker = L.marker(latLngAt(...spot), { icon, title: `Add at spot ${place + 1}`, keyboard: false });
    marker.on("click", () => addSuggested(spot, radio)).addTo(suggested);
  });
  for (const [id, handle] of handles) handle.setZIndexOffset(id === selected ? 10 : 0); // of rows on one mast
  showRadio(station);
  showChanges();
  showTurnHandle();
  marks.redraw();
}

function paintMarks(pen, { matrix }) {
  const pixel = ([x, y]) => [matrix.a * x + matrix.c * y + matrix.e, matrix.b * x + matrix.d * y + matrix.f];
  if (ui.snap.checked && (held?.question.spot || tool === "add")) candidates.addTo(map);
  else candidates.remove();
  const turned = stationNamed(held ? held.question.radio && held.id : selected);
  marks.canvas.hidden = !turned?.sectors && !card?.probe; // even an empty canvas slows each frame
  if (turned?.sectors) {
    const { spot, sectors, azimuth_deg } = turned;
    const line = (n) => [10, n ? TURN_PIXELS / 2 : TURN_PIXELS].map((far) => towards(pixel(spot), azimuth_deg + (360 * n) / sectors, far));
    drawLinks(pen, Array.from({ length: sectors }, (_, n) => line(n)), "los", 2, true);
  }
  if (!card?.probe) return;
  const { spot, paths, lines, lit } = card.probe;
  lines.forEach((line, place) => place !== lit && drawLinks(pen, [line.map(pixel)], paths[place].kind, 1, false));
  if (lines[lit]) drawLinks(pen, [lines[lit].map(pixel)], paths[lit].kind, 2.6, true);
  drawRing(pen, pixel(spot), 6);
}

async function probeAt(spot) {
  try {
    const found = await (await ask("probe", { spot }))?.json();
    if (!found || selected !== null) return;
    card = { probe: { spot, paths: found.paths, lines: unpackLines(found.lines), lit: 0 } };
    const opening = parts.card.hidden;
    showCard();
    if (opening) map.panInside(latLngAt(...spot), clearOfPanels(60));
  } catch (error) {
    refuse(error, spot);
  }
}

async function suggest() {
  say("Tracing the candidates…");
  try {
    const suggestions = await (await ask("suggest"))?.json();
    if (!suggestions) return;
    say("");
    choose({});
    card = { suggestions };
    showCard();
    const spots = suggestions.spots.map(({ spot }) => latLngAt(...spot));
    if (spots.length) map.fitBounds(spots, { ...clearOfPanels(80), maxZoom: map.getZoom() });
  } catch (error) {
    refuse(error);
  }
}

async function add(place) {
  if (!(await send({ action: "add", ...place }, place.spot))) return;
  choose({ station: rowOf(editor.stations.at(-1).id) });
  handles.get(selected).getElement().focus({ preventScroll: true });
}

// The suggestions are alternatives, so one at most is taken.
async function addSuggested(spot, radio) {
  const offered = card?.suggestions;
  if (!offered || offered.isTaken) return;
  offered.isTaken = true;
  await add({ spot, radio, snap_m: 0.01 });
  offered.isTaken = false;
}

function takeTool(name) {
  tool = tool === name ? null : name;
  ui.add.setAttribute("aria-pressed", tool === "add");
  ui.cross.hidden = !tool;
  say(tool ? `Click the map to ${tool}, or move it with the arrows and press Enter.` : "");
  if (tool) container.focus();
  marks.redraw();
}

function useTool(spot) {
  const name = tool;
  takeTool(null);
  choose({});
  if (name === "add") add(placing(spot));
  else probeAt(spot);
}

function clickMap(event) {
  const spot = spotAt(event.latlng);
  if (tool) return useTool(spot);
  chooseUnder(event);
  if (selected !== null) return select(selected);
  const at = { x: spot[0], y: spot[1] };
  const open = polygonsAt([city.area], at).length && !describeBuildingAt(at)?.solid;
  if (open && state.user === null && state.feature === null) probeAt(spot);
}

// The second click of a double click would act twice, or on whatever the first put in its way.
function dropSecondClick(event) {
  if (event.detail < 2 || event.target.closest(".mmw-panel, .leaflet-control, label, summary, [data-part=undo], [data-part=redo]")) return;
  event.stopPropagation();
}

function toStation(id, question, doing) {
  const station = stationNamed(id);
  if (station) send({ id, ...question(station) }, station.spot, doing);
}

const toggle = (id) => toStation(id, ({ on }) => ({ action: "change", on: !on }));
const remove = (id) => toStation(id, () => ({ action: "remove" }));
const BUTTONS = {
  add: () => takeTool("add"),
  suggest,
  aimAll: () => send({ action: "aim" }, null, "Aiming…"),
  aim: () => toStation(selected, () => ({ action: "aim" }), "Aiming…"),
  toggle: () => toggle(selected),
  remove: () => remove(selected),
  save: () => send({ action: "save" }, null, "Saving…"),
  later: () => ((ui.offer.dataset.later = ""), showButtons()),
  ...Object.fromEntries(["undo", "redo", "restore", "discard"].map((action) => [action, () => send({ action })])),
};

function onKey(event) {
  const [key, typing] = [event.key.toLowerCase(), event.target.matches("select, input:not([type=checkbox], [type=radio], [type=range])")];
  const id = focusedStation() ?? selected;
  const plain = {
    a: BUTTONS.add,
    p: () => takeTool("probe"),
    o: () => toggle(id),
    delete: () => remove(id),
    backspace: () => remove(id),
    enter: tool && event.target === container && (() => useTool(spotAt(map.getCenter()))),
  };
  const chords = { s: () => (event.target.blur(), BUTTONS.save()), ...(!typing && { z: BUTTONS[event.shiftKey ? "redo" : "undo"], y: BUTTONS.redo }) };
  if (key === "escape") return tool && takeTool(null);
  const action = event.ctrlKey || event.metaKey ? chords[key] : !typing && !event.altKey && plain[key];
  if (action) event.preventDefault(), action();
}

function startEditor() {
  parts.figures.after(ui.changes, ui.ground);
  parts.about.before(ui.keys);
  parts.card.append(ui.radio);
  Object.assign(run.kinds, editor.styles); // a probe or an edit may find other kinds of path
  ui.antennas.append(...editor.patterns.map((label) => new Option(label)));
  container.append(controls);
  container.style.setProperty("--station", run.colours.station);
  for (const box of [ui.tools, ui.offer]) {
    L.DomEvent.disableClickPropagation(box).on(box, "mousemove", L.DomEvent.stopPropagation).on(box, "mouseenter", hideReadout);
  }
  new ResizeObserver(() => container.style.setProperty("--tools", `${ui.tools.offsetHeight}px`)).observe(ui.tools);
  for (const [name, action] of Object.entries(BUTTONS)) ui[name].addEventListener("click", action);
  ui.radio.addEventListener("change", ({ target }) => {
    target.defaultValue = target.value;
    toStation(selected, () => ({ action: "change", radio: { [target.name]: target.value.trim().replace(/^(-?\d+),(\d+)$/, "$1.$2") } }));
  });
  ui.radio.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || event.target.value === (event.target.defaultValue ?? event.target.value)) return;
    event.target.value = event.target.defaultValue;
    event.stopPropagation(); // The card stays.
  });
  ui.offer.addEventListener("keydown", ({ key }) => key === "Escape" && BUTTONS.later());
  container.addEventListener("click", dropSecondClick, true);
  document.addEventListener("keydown", onKey);
  for (const kind of ["pointerdown", "pointermove"]) addEventListener(kind, ({ shiftKey }) => (freely = shiftKey), true);
  // Shift places freely, and Leaflet would start a zoom to a box with it in place of a drag.
  for (const kind of ["pointerdown", "mousedown"]) container.addEventListener(kind, (event) => Object.defineProperty(event, "shiftKey", { value: false }), true);
  map.on("chosen", follow).on("cardshown", extendCard).on("zoomend", showTurnHandle);
  cityLayer.on("add", () => cityLayer.canvas.after(live));
  networkLayer.on("add", () => {
    map.addLayer(marks).off("click", chooseUnder).on("click", clickMap);
    parts.layers.open = false;
    editor.confirmed = structuredClone(editor.stations);
    showEdit({});
    watchOtherTabs();
  });
}

startEditor();
