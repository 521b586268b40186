// The lower canvas: heatmap, trees, footprints and the area's edge.

const HATCH_GAP = 9;
const city = {
  area: unpackPolygons(run.area)[0],
  unknown: unpackPolygons(run.unknown),
  trees: unpackPolygons(run.trees),
  buildings: unpackPolygons(run.buildings),
};

function paintCity(pen, view, state) {
  const { a, b, c, d, e, f } = view.matrix;
  const inSight = (polygons) => polygons.filter(({ box }) => overlap(box, view.box));
  pen.transform(a, b, c, d, e, f);
  if (state.heatmap) paintHeatmap(pen, view, state);
  paintTrees(pen, view, inSight(city.trees));
  const buildings = inSight(city.buildings);
  paintRaised(pen, view, buildings.filter(isOverhead));
  paintBuildings(pen, view, buildings.filter((building) => !isOverhead(building)), state.basemap);
  paintFaces(pen, view, state);
  if (!state.basemap) veilMargin(pen, view);
  for (const { path } of inSight(city.unknown)) hatch(pen, view, path);
  pen.strokeStyle = run.colours.area_edge;
  pen.lineWidth = 1 / view.scale;
  pen.stroke(city.area.path);
}

// Buildings around the area block and reflect too, but the eye should stay inside.
function veilMargin(pen, { box: [west, north, east, south] }) {
  const margin = new Path2D(city.area.path);
  margin.rect(west, north, east - west, south - north);
  pen.fillStyle = `${run.colours.ground}80`;
  pen.fill(margin, "evenodd");
}

function hatch(pen, { box: [west, north, east, south], scale }, path) {
  const gap = HATCH_GAP / scale;
  pen.save();
  pen.clip(path);
  Object.assign(pen, { strokeStyle: run.colours.building_edge, lineWidth: 1 / scale }).beginPath();
  for (let sum = gap * Math.floor((west + north) / gap); sum < east + south; sum += gap) {
    pen.moveTo(sum - north, north);
    pen.lineTo(sum - south, south);
  }
  pen.stroke();
  pen.restore();
}

function paintHeatmap(pen, view, state) {
  const { rows, columns, cell } = run.heatmaps;
  pen.save();
  pen.clip(city.area.path);
  pen.globalAlpha = state.opacity;
  // Cells stay square once they are large enough to tell apart.
  pen.imageSmoothingEnabled = view.scale * view.density * cell < 2.5;
  pen.imageSmoothingQuality = "medium";
  pen.drawImage(state.heatmap.picture(state.station), 0, 0, columns * cell, rows * cell);
  pen.restore();
}

// Crowns are little more than outlines, so that the heatmap under them keeps its colours.
function paintTrees(pen, view, trees) {
  pen.fillStyle = `${run.colours.tree}22`;
  pen.strokeStyle = run.colours.tree;
  pen.lineWidth = Math.min(1.2 / view.scale, 0.7);
  for (const { path } of trees) {
    pen.fill(path);
    pen.stroke(path);
  }
}

function paintBuildings(pen, view, buildings, basemap) {
  if (basemap) {
    pen.globalCompositeOperation = "destination-out";
    pen.fillStyle = "#000";
    for (const { path } of buildings) pen.fill(path);
    pen.globalCompositeOperation = "source-over";
  }
  pen.fillStyle = run.colours.building + (basemap ? "70" : "");
  for (const { path } of buildings) pen.fill(path);
  if (view.scale < 0.5) return;
  pen.strokeStyle = run.colours.building_edge;
  pen.lineWidth = Math.min(1 / view.scale, 0.5);
  for (const { path } of buildings) pen.stroke(path);
}

function isOverhead({ row }) {
  return run.buildings.overhead[row];
}

// Outlines only, since there is open ground beneath.
function paintRaised(pen, view, buildings) {
  const width = Math.min(1.2 / view.scale, 0.8);
  for (const [colour, share, dashes] of [["#fff", 1.8, []], [run.colours.raised_edge, 1, [4, 2]]]) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: share * width });
    pen.setLineDash(dashes.map((length) => length * width));
    for (const { path } of buildings) pen.stroke(path);
  }
  pen.setLineDash([]);
}

// The building at a spot in words, and whether it fills the spot at the users' height.
function describeBuildingAt(spot) {
  const { height_m, base_m, assumed } = run.buildings;
  const found = polygonsAt(city.buildings, spot);
  if (!found.length) return null;
  const highest = found.map(({ row }) => row).reduce((best, row) => (height_m[row] > height_m[best] ? row : best));
  const base = Math.min(...found.map(({ row }) => base_m[row]));
  const start = base > 0 ? `Raised building, ${number(base, 1)} to` : "Building,";
  const words = `${start} ${measure(height_m[highest], "m")}${assumed[highest] ? " (assumed)" : ""}`;
  return { words, solid: !found.every(isOverhead) };
}
