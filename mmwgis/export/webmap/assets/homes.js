// Homes passed: the buildings' colours, the panel's figures, and a home's card with its profile.

const PROFILE = { width: 248, height: 128, left: 30, right: 20, top: 8, bottom: 18 };
const INDIRECT_NOTES = {
  reflected: "The antenna points at the wall that reflects. The profile follows the path, unfolded.",
  corner: "The antenna points at a corner. The level is an estimate, so survey this one first.",
};

function homeAt(spot) {
  const rows = polygonsAt(city.buildings, spot).map(({ row }) => run.buildings.home[row]);
  return rows.find((row) => row >= 0) ?? null;
}

function serviceOf(home) {
  return run.homes.services[run.homes.service[home]];
}

function passedBy(station) {
  const { dwellings, passed, station: server } = run.homes;
  return dwellings.reduce((sum, count, home) => sum + (server[home] === station && passed[home] ? count : 0), 0);
}

function paintHomes(pen, view, buildings, state) {
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: Math.min(1 / view.scale, 0.4) });
  for (const { row, path } of buildings.filter(({ row }) => run.buildings.home[row] >= 0)) {
    pen.fillStyle = serviceOf(run.buildings.home[row]).colour + (state.basemap ? "b0" : "");
    pen.fill(path);
    if (view.scale >= 0.5) pen.stroke(path);
  }
}

// Links and mounting spots. With `lit`, only those of the chosen home or station.
function paintHomeLinks(pen, view, state, pixel, lit) {
  const { homes } = run;
  const [lines, size] = [linesOf(homes), symbolSize(view.scale)];
  const wanted = (home) => home === state.home || (homes.station[home] === state.station && homes.passed[home]);
  const rows = [...homes.id.keys()].filter((home) => (lit ? wanted(home) : homes.passed[home]) && overlap(lines[home].box, view.box));
  for (const kind of Object.keys(run.kinds)) {
    const ofKind = rows.filter((home) => homes.kind[home] === kind).map((home) => lines[home].points.map(pixel));
    drawLinks(pen, ofKind, kind, lit ? Math.max(1.7 * size, 1.5) : 0.8 * size, lit);
  }
  for (const home of rows) drawSymbol(pen, "served", pixel([homes.x[home], homes.y[home]]), 0.8 * size, INK);
}

function showHomes() {
  parts.homes.hidden = !run.homes;
  if (!run.homes) return;
  const { summary, services, criterion, mount } = run.homes;
  parts.passed.replaceChildren(
    element("strong", {}, percent(summary.passed_share)),
    ` of ${counted(summary.dwellings, "dwelling")} passed`,
  );
  const corners = summary.corner_share ? ` ${percent(summary.corner_share)} are passed round a corner, where levels are estimates.` : "";
  parts.criterion.textContent = `A spot on the ${mount} gets ${criterion}.${corners}`;
  parts.services.replaceChildren(
    ...services.map(({ colour, label, dwellings }) => {
      const key = chip([colour], label);
      key.append(element("small", {}, number(dwellings)));
      return key;
    }),
  );
}

function homeCard(home) {
  const value = (column) => run.homes[column][home];
  const [station, kind, profile] = [value("station"), value("kind"), value("profile")];
  const subtitle = `${serviceOf(home).label} · ${counted(value("dwellings"), "dwelling")}`;
  const title = element("h2", {}, chip([serviceOf(home).colour], null), element("span", {}, `Building ${value("id")}`));
  const heading = element("header", {}, title, element("p", { className: "mmw-muted" }, subtitle));
  if (station < 0) return [heading, element("p", {}, `No station reaches any spot on its ${run.homes.mount} with an SNR at or over the floor.`)];
  const degrees = (column) => measure(value(column), "°").replace(" ", "");
  const { lat, lng } = latLngAt(value("x"), value("y"));
  const clearance = value("fresnel_clearance");
  return [
    heading,
    table(null, [
      ["Rate, alone", rate(value("rate_mbps")), "mmw-main"],
      ["SNR", measure(value("snr_db"), "dB"), "mmw-main"],
      ["Station", jump(run.stations.id[station], { station })],
      ["Path", run.kinds[kind].label],
      ["Length", measure(value("length_m"), "m")],
      ["Fresnel clearance", clearance === null ? null : clearance >= 1 ? "Whole zone" : measure(Math.floor(100 * clearance), "%", 0)],
    ]),
    profile && profileChart(profile, kind),
    table("Mounting", [
      ["Latitude", number(lat, 6)],
      ["Longitude", number(lng, 6)],
      ["Above ground", measure(value("height_m"), "m")],
      ["Azimuth, true", degrees("azimuth_deg")],
      ["Elevation", degrees("elevation_deg")],
    ]),
    kind in INDIRECT_NOTES && element("p", { className: "mmw-muted mmw-footnote" }, INDIRECT_NOTES[kind]),
  ];
}

// The link from the side, with the station on the left, and the first Fresnel zone of a direct one.
function profileChart({ path, ground, buildings, home }, kind) {
  const { width, height, left, right, top, bottom } = PROFILE;
  const length = Math.max(path.at(-1)[0], 1);
  const levels = [...path, ...ground].map(([, z]) => z).concat(buildings.map(([, , , roof]) => roof));
  const [low, highest] = [Math.min(...levels), Math.max(...levels)];
  const high = highest + 0.08 * (highest - low);
  const pixel = ([x, z]) => [left + ((width - left - right) * x) / length, top + ((height - top - bottom) * (high - z)) / (high - low)];
  const canvas = element("canvas", { width: 3 * width, height: 3 * height, className: "mmw-profile" });
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `Height profile of the path, past ${counted(buildings.length, "building")}`);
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
  const own = [run.homes.mount === "wall" ? length + 0.5 : length, beyond, Math.max(home[0], low), Math.min(home[1], high)];
  for (const [from, to, base, roof] of [...buildings, own]) {
    draw([[from, base], [from, roof], [to, roof], [to, base]], run.colours.building, run.colours.building_edge);
  }
  draw([[0, low], ...ground, [length, low]], "#d9d2c3", "#8a8170");
  const ends = [path[0], path.at(-1)];
  if (kind === "los") {
    const shares = Array.from({ length: 33 }, (_, step) => (1 - Math.cos((Math.PI * step) / 32)) / 2);
    const edge = (side) => shares.map((share) => [
      share * ends[1][0],
      ends[0][1] + share * (ends[1][1] - ends[0][1]) + side * Math.sqrt(run.homes.wavelength_m * length * share * (1 - share)),
    ]);
    draw([...edge(1), ...edge(-1).reverse()], "#56b4e980");
  }
  drawLinks(pen, [path.map(pixel)], kind, 1, false);
  for (const turn of path.slice(1, -1)) drawSymbol(pen, "dropped", pixel(turn), 0.6, run.kinds[kind].colour);
  drawSymbol(pen, "station", pixel(ends[0]), 0.6);
  drawSymbol(pen, "served", pixel(ends[1]), 1.1, INK);

  Object.assign(pen, { font: "10px Arial, sans-serif", fillStyle: "#5d6675", textBaseline: "middle", textAlign: "right" });
  for (const z of [low, highest]) pen.fillText(number(z), left - 8, pixel([0, z])[1]);
  pen.fillText("m", left - 8, pixel([0, (low + highest) / 2])[1]);
  pen.fillText(`Home, ${measure(path.at(-1)[0], "m", 0)} along the ground`, width, height - 6);
  pen.textAlign = "left";
  pen.fillText("Station", left - 4, height - 6);
  return canvas;
}
