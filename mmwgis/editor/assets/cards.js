// The editor's figures and cards: a station's radio, the paths to a spot, and suggestions.

// Each figure's key, and the factor, unit and decimals of its change.
const POINTS = [100, "points", 1];
const OF_SCHEME = [["coverage", ...POINTS], ["mean_rate_mbps", 1, "Mbit/s", 0], ["median_sinr_db", 1, "dB", 1]];
const SHARE = [(share) => number(100 * share, 1), "%", POINTS];
const COST = [(cost) => number(cost), "", [1, "", 0], true];
// Each figure's name, section and key, how it is written, and whether less of it is better.
const OF_GROUND = [
  ["Area covered", "area", "covered_share", ...SHARE],
  ["In line of sight", "area", "los_share", ...SHARE],
  editor.start.homes ? ["Homes passed", "homes", "passed_share", ...SHARE] : ["At 1 Gbit/s", "area", "share_1_gbps", ...SHARE],
  ["Busiest sector", "sectors", "most_load", ...SHARE, true],
  ["Cost", "costs", "total", ...COST],
].filter(([, section, key]) => editor.start[section]?.[key] != null);

function change(now, start, factor, unit, decimals, lessIsBetter = false) {
  const by = now == null || start == null ? null : +(factor * (now - start)).toFixed(decimals);
  const words = by === null ? "" : by ? `${by > 0 ? "+" : ""}${measure(by, unit, decimals)}` : "±0";
  return element("span", { className: `mmw-change ${!by ? "" : by > 0 !== lessIsBetter ? "mmw-better" : "mmw-worse"}` }, words);
}

function showChanges() {
  const [now, start] = [editor.figures[state.mac], editor.start[state.mac]];
  ui.changes.hidden = !hasStreet;
  ui.changes.replaceChildren(...OF_SCHEME.map(([key, ...format]) => change(now[key], start[key], ...format)));
  showGround();
}

// `previewed` has those sections that a drag knows.
function showGround(previewed = {}) {
  const figures = OF_GROUND.map(([name, section, key, written, unit, format, lessIsBetter]) => {
    const now = previewed[section]?.[key] ?? editor.figures[section][key];
    const value = element("dd", {}, written(now), element("small", {}, ` ${unit}`));
    value.append(change(now, editor.start[section][key], ...format, lessIsBetter));
    return element("div", { className: previewed[section] ? "" : `mmw-of-${section}` }, element("dt", {}, name), value);
  });
  ui.ground.replaceChildren(...figures);
}

function showRadio(station) {
  ui.radio.hidden = !station;
  if (!station) return;
  const defaults = { ...editor.defaults, azimuth_deg: Math.round(station.azimuth_deg) };
  for (const input of ui.radio.querySelectorAll("input")) {
    const typing = input === document.activeElement && input.value !== input.defaultValue;
    if (!typing) input.value = input.defaultValue = station.radio[input.name] ?? "";
    input.placeholder = defaults[input.name] ?? "";
  }
  for (const node of ui.radio.querySelectorAll("[data-sectors]")) node.hidden = !station.sectors;
  ui.toggle.textContent = station.on ? "Switch off" : "Switch on";
  ui.aim.disabled = !station.on;
}

function showAreas(areas) {
  const verb = stationNamed(selected)?.on ? "Covers" : "Would cover";
  ui.alone.textContent = areas ? `${verb} ${number(areas[1])} m² alone, and ${number(areas[3])} m² with others.` : "";
}

function pathBudget(path) {
  const losses = Object.keys(path).filter((name) => name.endsWith("_loss_db"));
  const received = path.snr_db + path.noise_dbm;
  const alone = path.power_dbm + path.station_gain_dbi + path.user_gain_dbi - path.loss_db;
  return table(null, [
    ["Length", measure(path.length_m, "m")],
    ["Transmit power", measure(path.power_dbm, "dBm")],
    ["Station gain", measure(path.station_gain_dbi, "dBi")],
    ["User gain", measure(path.user_gain_dbi, "dBi")],
    ["Loss", measure(path.loss_db, "dB")],
    ...losses.map((name) => [lossName(name), measure(path[name], "dB"), "mmw-part"]),
    ["Other paths in beam", measure(received - alone, "dB")],
    ["Received", measure(received, "dBm"), "mmw-sum"],
    ["Noise", measure(path.noise_dbm, "dBm")],
    ["Rate", rate(path.rate_mbps), "mmw-main"],
  ]);
}

function probeCard(found) {
  const stations = new Set(found.paths.map(({ station }) => station)).size;
  const words = stations ? `${counted(found.paths.length, "path")} from ${counted(stations, "station")}, by SNR for a lone user` : "No path reaches it";
  const rows = found.paths.map((path, place) => {
    const kind = path.bounces ? counted(path.bounces, "bounce") : run.kinds[path.kind].label;
    const summary = element("summary", {}, `${path.station} · ${kind}`, element("b", {}, measure(path.snr_db, "dB") ?? "–"));
    const row = element("details", { className: "mmw-path", name: "path", open: place === found.lit }, summary, pathBudget(path));
    row.ontoggle = () => row.open && ((found.lit = place), marks.redraw());
    return row;
  });
  return [cardHeading("served", "This spot", words), ...rows];
}

function suggestionsCard({ spots, criterion }) {
  const rows = spots.map(({ spot, radio, share }, place) => {
    const onclick = () => addSuggested(spot, radio);
    const button = element("button", { type: "button", className: "mmw-jump", onclick }, `Add at spot ${place + 1}`);
    return [button, `+${measure(100 * share, "points", share < 0.01 ? 2 : 1)}`];
  });
  const words = spots.length ? `What each alone adds to the share ${criterion}` : `No candidate adds to the share ${criterion}`;
  return [cardHeading("station", "The next station", words), table(null, rows) ?? ""];
}
