// A run's layers, such as its homes: their colours, their part of the panel and their cards.

const PROFILE = { width: 248, height: 128, left: 30, right: 20, top: 8, bottom: 18 };
const RING_WIDTH = 4;
const layerNames = Object.keys(run.layers);
const layersLead = layerNames.some((name) => run.layers[name].headline);
const hasStreet = run.users.id.length > 0 || Object.keys(run.heatmaps.layers).length > 0 || !layersLead;
const layerPanels = {};

function shownLayers(state) {
  return layerNames.filter((name) => state.shown[name]).map((name) => [name, run.layers[name]]);
}

function lookOf(layer, row) {
  return layer.looks[layer.look[row]];
}

// The polygons that a layer colours, each with the row of its feature: its own, or buildings.
function facesOf(name) {
  const [layer, rows] = [run.layers[name], run.buildings.features[name]];
  if (!rows) return (layer.faces ??= layer.polygons ? unpackPolygons(layer.polygons) : []);
  return (layer.faces ??= city.buildings.map((one) => ({ ...one, row: rows[one.row] })).filter(({ row }) => row >= 0));
}

// Its lines, or else its points as lines of one vertex, each with the row of its feature.
function strokesOf(name) {
  const layer = run.layers[name];
  const lines = () => linesOf(layer.strokes).map(({ points }, at) => ({ points, row: layer.strokes.owners[at] }));
  const dots = () => (facesOf(name).length ? [] : layer.id.map((_, row) => ({ points: [[layer.x[row], layer.y[row]]], row })));
  const isRing = ({ points, row }) => points.length === 1 && layer.rings?.[row] >= 0;
  return (layer.drawn ??= (layer.strokes ? lines() : dots()).filter((one) => !isRing(one)));
}

// The features whose links are drawn. With `lit`, those of the chosen feature or station.
function linkedRows(name, state, lit) {
  const layer = run.layers[name];
  if (!layer.lines || !state.shown[lit ? name : `${name}Links`]) return [];
  const served = (row) => lookOf(layer, row).served;
  const chosen = (row) => (name === state.feature?.name && row === state.feature.row) || (layer.station[row] === state.station && served(row));
  return [...layer.id.keys()].filter(lit ? chosen : served);
}

function paintFaces(pen, view, state) {
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: Math.min(1 / view.scale, 0.4) });
  for (const [name, layer] of shownLayers(state)) {
    for (const { row, path } of facesOf(name).filter(({ box }) => overlap(box, view.box))) {
      pen.fillStyle = lookOf(layer, row).colour + (state.basemap || layer.polygons ? "b0" : "");
      pen.fill(path);
      if (view.scale >= 0.5) pen.stroke(path);
    }
  }
}

function drawStroke(pen, points, colour, width, dashed) {
  pen.setLineDash(dashed ? [5, 4] : []);
  for (const [strokeStyle, lineWidth] of [[INK, width + 1.4], [colour, width]]) {
    Object.assign(pen, { strokeStyle, lineWidth }).beginPath();
    trace(pen, points);
    pen.stroke();
  }
  pen.setLineDash([]);
}

function drawDisc(pen, [x, y], radius, colour) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: INK, lineWidth: Math.min(radius / 4, 1) }).beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

// A station wears a ring for each layer that is of it, the first outermost. One that is gone is a cross.
function paintRings(pen, view, state, pixel) {
  const size = Math.max(symbolSize(view.scale), 0.45);
  const layers = shownLayers(state).filter(([, { rings }]) => rings);
  layers.forEach(([, layer], place) => {
    layer.rings.forEach((station, row) => {
      const at = pixel([layer.x[row], layer.y[row]]);
      drawDisc(pen, at, 3 + 9 * size + RING_WIDTH * (layers.length - 1 - place), lookOf(layer, row).colour);
      if (station < 0) drawSymbol(pen, "no_coverage", at, 1.4 * size);
    });
  });
}

// Points, lines and links. With `lit`, only the links of the chosen feature or station.
function paintFeatures(pen, view, state, pixel, lit) {
  const size = symbolSize(view.scale);
  for (const [name, layer] of Object.entries(run.layers)) {
    const isLit = ({ row }) => (name === state.feature?.name && row === state.feature.row) || layer.rings?.[row] === state.station;
    for (const { points, row } of state.shown[name] ? strokesOf(name).filter((one) => !lit || isLit(one)) : []) {
      const { colour, served } = lookOf(layer, row);
      if (points.length === 1) drawDisc(pen, pixel(points[0]), 1 + 3.6 * size, colour);
      else drawStroke(pen, points.map(pixel), colour, Math.max(size, 0.6) * (served ? 3.2 : 1.6), !served);
    }
    const lines = layer.lines && linesOf(layer);
    const rows = linkedRows(name, state, lit).filter((row) => overlap(lines[row].box, view.box));
    for (const kind of Object.keys(run.kinds)) {
      const ofKind = rows.filter((row) => layer.kind[row] === kind).map((row) => lines[row].points.map(pixel));
      drawLinks(pen, ofKind, kind, lit ? Math.max(1.7 * size, 1.5) : 0.8 * size, lit);
    }
    for (const row of rows) drawSymbol(pen, "served", pixel([layer.x[row], layer.y[row]]), 0.8 * size, INK);
  }
}

function buildLayerPanels() {
  for (const [name, layer] of Object.entries(run.layers)) {
    const tick = (key, checked, words) => element("label", {}, element("input", { type: "checkbox", name: key, checked }), ` ${words}`);
    const own = run.buildings.features[name] ? "Colour the buildings" : "Show them";
    const choices = element("div", { className: "mmw-choices", hidden: !layer.looks.length }, tick(name, true, own), layer.lines && tick(`${name}Links`, false, "Their links"));
    layerPanels[name] = [element("p"), element("p", { className: "mmw-muted" }), element("div", { className: "mmw-looks" })];
    parts.schemes.before(element("section", { className: `mmw-layer mmw-${name}` }, ...layerPanels[name], choices));
  }
  if (layerNames.length && hasStreet) parts.schemes.previousElementSibling.append(element("h2", {}, "Users and heatmaps"));
}

function showLayerPanels() {
  for (const [name, { title, lead: words = title, headline, caption, looks, rings }] of Object.entries(run.layers)) {
    const [lead, about, keys] = layerPanels[name];
    lead.replaceChildren(...(headline ? [element("strong", {}, headline[0]), ` ${headline[1]}`] : [element("b", {}, words)]));
    about.textContent = caption;
    keys.replaceChildren(
      ...looks.map(({ colour, label, weight }) => {
        const key = chip([colour], label);
        key.classList.toggle("mmw-ring", Boolean(rings));
        key.append(element("small", {}, number(weight)));
        return key;
      }),
    );
  }
}

function cardValue({ values, words, unit, decimals }, row) {
  return words ? words[values[row]] : measure(values[row], unit, decimals)?.replace(" °", "°");
}

// What the layers that are of the stations add to one's card.
function stationRows(station) {
  return Object.values(run.layers).flatMap((layer) => {
    const row = layer.rings?.indexOf(station) ?? -1;
    return row < 0 ? [] : [[layer.title, lookOf(layer, row).label], ...layer.card.map((one) => [one.label, cardValue(one, row)])];
  });
}

function featureCard({ name, row }) {
  const [layer, { colour, label }] = [run.layers[name], lookOf(run.layers[name], row)];
  const called = `${layer.noun[0].toUpperCase()}${layer.noun.slice(1)} ${layer.id[row]}`;
  const title = element("h2", {}, chip([colour], null), element("span", {}, called));
  const shown = (one) => cardValue(one, row);
  const rows = (heading) => layer.card.filter((one) => one.heading === heading && one.label).map((one) => [one.label, shown(one)]);
  const remarks = layer.card.filter((one) => !one.heading && !one.label && shown(one)).map((one) => element("p", { className: "mmw-reason" }, shown(one)));
  const [station, kind, profile] = [layer.station?.[row], layer.kind?.[row], layer.profile?.[row]];
  const link = kind ? [["Station", jump(run.stations.id[station], { station })], ["Path", run.kinds[kind].label]] : [];
  return [
    element("header", {}, title, element("p", { className: "mmw-muted" }, label)),
    ...remarks,
    table(null, [...rows(""), ...link]),
    profile && profileChart(profile, kind || "los", layer),
    ...[...new Set(layer.card.map(({ heading }) => heading))].filter(Boolean).map((heading) => table(heading, rows(heading))),
    ...layer.card.filter((one) => one.heading && !one.label && shown(one)).map((one) => element("p", { className: "mmw-muted mmw-footnote" }, shown(one))),
  ];
}

// The link from the side, with the station on the left, and the first Fresnel zone of a direct one.
function profileChart({ path, ground, buildings, host, surface, crowns }, kind, { noun, strokes, wavelength_m }) {
  const { width, height, left, right, top, bottom } = PROFILE;
  const length = Math.max(path.at(-1)[0], 1);
  const levels = [...path, ...ground].map(([, z]) => z).concat(surface, [...buildings, ...crowns].map(([, , , top]) => top));
  const [low, highest] = [Math.min(...levels), Math.max(...levels)];
  const high = highest + 0.08 * (highest - low);
  const pixel = ([x, z]) => [left + ((width - left - right) * x) / length, top + ((height - top - bottom) * (high - z)) / (high - low)];
  const canvas = element("canvas", { width: 3 * width, height: 3 * height, className: "mmw-profile" });
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `Height profile of the path, ${surface.length ? "over the surveyed surface" : `past ${counted(buildings.length, "building")}`}`);
  const pen = canvas.getContext("2d");
  pen.scale(3, 3);
  const draw = (points, fill, stroke) => {
    pen.beginPath();
    trace(pen, points.map(pixel));
    Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: 0.8 });
    if (fill) pen.fill();
    if (stroke) pen.stroke();
  };
  const beyond = length * (1 + right / (width - left - right));
  const own = [path.at(-1)[1] < host[1] ? length + 0.5 : length, beyond, Math.max(host[0], low), Math.min(host[1], high)];
  const steps = surface.flatMap((z, at) => [at, at + 1].map((edge) => [(length * edge) / surface.length, z]));
  if (steps.length) draw([[0, low], ...steps, [length, low]], run.colours.building, run.colours.building_edge);
  for (const [from, to, base, top] of crowns) draw([[from, base], [from, top], [to, top], [to, base]], run.colours.tree);
  for (const [from, to, base, roof] of own[3] > own[2] ? [...buildings, own] : buildings) {
    draw([[from, base], [from, roof], [to, roof], [to, base]], run.colours.building, run.colours.building_edge);
  }
  draw([[0, low], ...ground, [length, low]], "#d9d2c3", "#8a8170");
  const ends = [path[0], path.at(-1)];
  if (kind === "los") {
    const shares = Array.from({ length: 33 }, (_, step) => (1 - Math.cos((Math.PI * step) / 32)) / 2);
    const edge = (side) => shares.map((share) => [
      share * ends[1][0],
      ends[0][1] + share * (ends[1][1] - ends[0][1]) + side * Math.sqrt((wavelength_m ?? run.wavelength_m) * length * share * (1 - share)),
    ]);
    draw([...edge(1), ...edge(-1).reverse()], "#56b4e980");
  }
  drawLinks(pen, [path.map(pixel)], kind, 1, false);
  for (const turn of path.slice(1, -1)) drawSymbol(pen, "dropped", pixel(turn), 0.6, run.kinds[kind].colour);
  drawSymbol(pen, "station", pixel(ends[0]), 0.6);
  if (strokes) drawSymbol(pen, "station", pixel(ends[1]), 0.6);
  else drawSymbol(pen, "served", pixel(ends[1]), 1.1, INK);

  Object.assign(pen, { font: "10px Arial, sans-serif", fillStyle: "#5d6675", textBaseline: "middle", textAlign: "right" });
  for (const z of [low, highest]) pen.fillText(number(z), left - 8, pixel([0, z])[1]);
  pen.fillText("m", left - 8, pixel([0, (low + highest) / 2])[1]);
  pen.fillText(`${measure(path.at(-1)[0], "m", 0)} to the ${strokes ? "next" : noun}`, width, height - 6);
  pen.textAlign = "left";
  pen.fillText("Station", left - 4, height - 6);
  return canvas;
}
