// The upper canvas: links, users and stations. Every kind differs in shape as well as in colour.

const STATUSES = Object.keys(run.statuses);
const KINDS = Object.keys(run.kinds);
const INK = run.kinds.los.colour;
const DIMMED = 0.3;
const MOST_NAMED = 40;
const LONGEST_WEDGE = 56;
const CROWD = 1000;

function linesOf(scheme) {
  return (scheme.unpacked ??= unpackLines(scheme.lines).map((points) => ({
    points,
    box: boxAround(points),
  })));
}

function isLit(scheme, user, state) {
  return user === state.user || scheme.station[user] === state.station;
}

// Those of the chosen user or station. Among homes, a station shows its links to those instead.
function litUsers(state) {
  const forLayers = shownLayers(state).some(([, layer]) => layer.lines) && state.user === null && !state.shown.served;
  return forLayers ? [] : [...run.users.id.keys()].filter((user) => isLit(run.schemes[state.mac], user, state));
}

function isCrowd() {
  return run.users.id.length > CROWD;
}

// A crowd would hide the heatmap, so each square of the screen shows only its first user.
function drawnUsers(scale) {
  const { users } = run;
  const gap = 10 + 14 * symbolSize(scale);
  const side = isCrowd() && map.getZoom() < MOST_ZOOM ? 2 ** (Math.ceil(2 * Math.log2(gap / scale)) / 2) : 0;
  if (users.drawn?.side !== side) {
    const squares = new Set();
    const isFirst = (user) => squares.size < squares.add(`${Math.floor(users.x[user] / side)} ${Math.floor(users.y[user] / side)}`).size;
    users.drawn = { side, rows: [...users.id.keys()].filter((user) => !side || isFirst(user)) };
  }
  return users.drawn.rows;
}

function linkSwitch(kind) {
  return kind === "los" ? kind : "nlos";
}

// Symbols shrink as the map zooms out, or a city would drown in them.
function symbolSize(scale) {
  return Math.min(Math.max(0.76 * scale ** 0.6, 0.25), 1.5);
}

function drawLinks(pen, lines, kind, size, lit) {
  const stroke = (colour, width, dashes) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width * size });
    pen.setLineDash(dashes.map((length) => length * Math.max(size, 0.6)));
    for (const points of lines) {
      pen.beginPath();
      trace(pen, points);
      pen.stroke();
    }
  };
  // The pale casing keeps a line readable on the dark end of a heatmap.
  const { colour, dashes } = run.kinds[kind];
  const width = dashes.length ? 1.3 : 0.9;
  if (size > 0.5) stroke(lit ? "#fff" : "#ffffff70", width + 1.3, []);
  stroke(colour, width, dashes.map((length) => length * width));
  pen.setLineDash([]);
}

const OUTLINES = {
  station: [[0, -9], [8, 5.5], [-8, 5.5]],
  dropped: [[0, -5.5], [5.5, 0], [0, 5.5], [-5.5, 0]],
  indoors: [[-3.3, -3.3], [3.3, -3.3], [3.3, 3.3], [-3.3, 3.3]],
  no_coverage: [
    [0, -1.7], [3, -4.7], [4.7, -3], [1.7, 0], [4.7, 3], [3, 4.7],
    [0, 1.7], [-3, 4.7], [-4.7, 3], [-1.7, 0], [-4.7, -3], [-3, -4.7],
  ],
};

function drawSymbol(pen, kind, [x, y], size, colour) {
  pen.beginPath();
  if (kind === "served") pen.arc(x, y, 2.6 * size, 0, 2 * Math.PI);
  else trace(pen, OUTLINES[kind].map(([dx, dy]) => [x + 0.85 * size * dx, y + 0.85 * size * dy]));
  pen.closePath();
  pen.strokeStyle = run.colours.station_edge;
  pen.lineWidth = (kind === "station" ? 3.4 : 1.8) * size;
  pen.stroke();
  pen.fillStyle = colour ?? run.colours.users[kind] ?? run.colours.station;
  pen.fill();
}

function drawRing(pen, [x, y], radius) {
  for (const [colour, width] of [["#fff", 5], [INK, 2]]) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.stroke();
  }
}

function drawName(pen, name, [x, y], gap) {
  const words = [...name].length > 20 ? `${[...name].slice(0, 19).join("")}…` : name;
  Object.assign(pen, { font: "600 11px Arial, sans-serif", textBaseline: "middle", lineWidth: 3.5 });
  Object.assign(pen, { strokeStyle: "#fff", fillStyle: INK });
  pen.strokeText(words, x + gap, y);
  pen.fillText(words, x + gap, y);
}

// A wedge spans a face's half-power width. Close up it stops growing, since it shows no range.
function drawSectors(pen, view, pixel, wanted) {
  const { sectors } = run;
  sectors.unpacked ??= unpackLines(sectors).map((points) => ({ points, box: boxAround(points) }));
  Object.assign(pen, { fillStyle: `${run.colours.station}80`, strokeStyle: run.colours.station_edge, lineWidth: 1 });
  sectors.unpacked.forEach(({ points, box }, row) => {
    if (!wanted(sectors.station[row]) || !overlap(box, view.box)) return;
    const [[x, y], ...arc] = points.map(pixel);
    const shrink = Math.min(1, LONGEST_WEDGE / Math.hypot(arc[0][0] - x, arc[0][1] - y));
    pen.beginPath();
    trace(pen, [[x, y], ...arc.map(([u, v]) => [x + shrink * (u - x), y + shrink * (v - y)])]);
    pen.fill();
    pen.stroke();
  });
}

function paintNetwork(pen, view, state) {
  const { a, b, c, d, e, f } = view.matrix;
  const pixel = ([x, y]) => [a * x + c * y + e, b * x + d * y + f];
  const spot = (points, row) => [points.x[row], points.y[row]];
  const inSight = ([x, y]) => overlap([x, y, x, y], view.box);
  const scheme = run.schemes[state.mac];
  const lines = linesOf(scheme);
  const size = symbolSize(view.scale);
  const stationSize = Math.max(size, 0.45);

  const paintUsers = (users, lit) => {
    const shown = (kind) => lit || state.shown[kind];
    const linkSize = lit ? Math.max(1.7 * size, 1.5) : size;
    const linked = users.filter((user) => overlap(lines[user].box, view.box));
    for (const kind of KINDS.filter((kind) => shown(linkSwitch(kind))).reverse()) {
      const ofKind = linked.filter((user) => KINDS[scheme.kind[user]] === kind);
      drawLinks(pen, ofKind.map((user) => lines[user].points.map(pixel)), kind, linkSize, lit);
    }
    for (const user of users) {
      const [at, status] = [spot(run.users, user), STATUSES[scheme.status[user]]];
      if (shown(status) && inSight(at)) drawSymbol(pen, status, pixel(at), size);
    }
  };

  const chosen = state.user !== null || state.station !== null || state.feature !== null;
  paintUsers(drawnUsers(view.scale), false);
  if (state.shown.station) drawSectors(pen, view, pixel, () => true);
  paintFeatures(pen, view, state, pixel, false);
  if (chosen) {
    fade(pen);
    paintUsers(litUsers(state), true);
    drawSectors(pen, view, pixel, (station) => station === state.station);
    paintFeatures(pen, view, state, pixel, true);
  }
  paintRings(pen, view, state, pixel);
  const byServer = state.heatmap?.byStation;
  const stations = [...run.stations.id.keys()].filter(
    (station) => inSight(spot(run.stations, station)) && (state.shown.station || station === state.station),
  );
  const named = stations.length <= MOST_NAMED && (byServer || view.scale > 2.5);
  for (const station of stations) {
    const at = pixel(spot(run.stations, station));
    drawSymbol(pen, "station", at, stationSize, byServer ? serverColour(station) : null);
    if (named) drawName(pen, run.stations.id[station], at, 7 + 9 * stationSize);
  }
  if (state.user !== null) drawRing(pen, pixel(spot(run.users, state.user)), 5 + 4 * size);
  if (state.feature) drawRing(pen, pixel(spot(run.layers[state.feature.name], state.feature.row)), 5 + 4 * size);
  if (state.station !== null) drawRing(pen, pixel(spot(run.stations, state.station)), 5 + 9 * size);
}

function fade(pen) {
  pen.save();
  Object.assign(pen, { globalCompositeOperation: "destination-in", globalAlpha: DIMMED, fillStyle: "#000" });
  pen.resetTransform();
  pen.fillRect(0, 0, pen.canvas.width, pen.canvas.height);
  pen.restore();
}

// A symbol on a canvas of its own, for legends.
function swatch(kind) {
  const canvas = element("canvas", { width: 60, height: 48, className: "mmw-swatch" });
  const pen = canvas.getContext("2d");
  pen.scale(3, 3);
  pen.lineJoin = "round";
  if (kind === "nlos") kind = KINDS.find((other) => other !== "los");
  if (kind in run.kinds) drawLinks(pen, [[[1, 8], [19, 8]]], kind, 1.4);
  else drawSymbol(pen, kind, [10, kind === "station" ? 9 : 8], kind === "station" ? 0.95 : 1.25);
  return canvas;
}
