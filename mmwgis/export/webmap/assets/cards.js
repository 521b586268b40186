// What a click shows: a user's link budget, or a station's load.

const MOST_LISTED = 50;
const LOSS_NAMES = { wall: "Walls", gas: "Gases", foliage: "Trees", imported: "As imported" };
const BUDGET_NOTE = "The budget is for the path drawn. SNR and SINR add up all of the station's paths, SNR at its undivided power.";
const WHY_UNSERVED = {
  dropped: "A link exists, but this scheme could not keep it: SINR would fall under the floor, or no beam was free.",
  no_coverage: "No station reaches this spot with an SNR at or over the floor.",
  indoors: "Inside a building, which no path enters. No statistic counts this user.",
};

// Rows are [name, value, class]. Those without a value are left out.
function table(heading, rows) {
  const lines = rows
    .filter(([, value]) => value != null)
    .map(([name, value, className = ""]) =>
      element("tr", { className }, element("th", { scope: "row" }, name), element("td", {}, value)),
    );
  if (!lines.length) return null;
  const caption = heading ? element("caption", {}, heading) : null;
  return element("table", {}, caption, element("tbody", {}, ...lines));
}

function jump(words, choice) {
  const onclick = () => choose(choice, true);
  return element("button", { type: "button", className: "mmw-jump", onclick }, words);
}

function cardHeading(kind, title, subtitle) {
  const heading = element("h2", {}, swatch(kind), element("span", {}, title));
  return element("header", {}, heading, element("p", { className: "mmw-muted" }, subtitle));
}

function lossName(column) {
  const key = column.replace(/_loss_db$/, "");
  return LOSS_NAMES[key] ?? key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");
}

function userCard(mac, user) {
  const scheme = run.schemes[mac];
  const status = STATUSES[scheme.status[user]];
  const value = (column) => scheme.budget[column]?.[user];
  const subtitle = `${run.statuses[status]} · ${scheme.label}`;
  const heading = cardHeading(status, `User ${run.users.id[user]}`, subtitle);
  if (status !== "served") {
    const best = table(null, [["SNR of its best link", measure(value("snr_db"), "dB")]]);
    return [heading, element("p", {}, WHY_UNSERVED[status]), best];
  }
  const station = scheme.station[user];
  const losses = scheme.losses.map((column) => [lossName(column), measure(value(column), "dB"), "mmw-part"]);
  const received = value("power_dbm") + value("station_gain_dbi") + value("user_gain_dbi") - value("loss_db");
  return [
    heading,
    table(null, [
      ["Throughput", rate(value("rate_mbps")), "mmw-main"],
      ["SINR", measure(value("sinr_db"), "dB"), "mmw-main"],
      ["SNR", measure(value("snr_db"), "dB")],
      ["Station", jump(run.stations.id[station], { station })],
      ["Height", measure(run.users.height_m?.[user], "m")],
      ["Path", run.kinds[KINDS[scheme.kind[user]]].label],
      ["Bounces", value("bounces") ? number(value("bounces")) : null],
      ["Length", measure(value("length_m"), "m")],
      ["Air time", percent(value("air_time"))],
    ]),
    table("Link budget", [
      ["Beam power", measure(value("power_dbm"), "dBm")],
      ["Station gain", measure(value("station_gain_dbi"), "dBi")],
      ["User gain", measure(value("user_gain_dbi"), "dBi")],
      ["Loss", measure(value("loss_db"), "dB")],
      ...losses,
      ["Received", measure(received, "dBm"), "mmw-sum"],
      ["Intra-cell interference", measure(value("intra_dbm"), "dBm") ?? "none"],
      ["Inter-cell interference", measure(value("inter_dbm"), "dBm") ?? "none"],
      ["Noise", measure(run.noise_dbm, "dBm")],
    ]),
    element("p", { className: "mmw-muted mmw-footnote" }, BUDGET_NOTE),
  ];
}

function stationCard(mac, station) {
  const scheme = run.schemes[mac];
  const value = (column) => run.stations[column]?.[station];
  const [users, direct, total] = ["users", "los", "rate_mbps"].map((name) => scheme.load[name][station]);
  const rates = scheme.budget.rate_mbps;
  const listed = [...run.users.id.keys()]
    .filter((user) => scheme.station[user] === station)
    .sort((a, b) => rates[b] - rates[a])
    .slice(0, MOST_LISTED);
  // Rates of users who are each alone on the air do not add up.
  const sum = scheme.shared ? rate(total) : null;
  const load = [
    ["Users served", number(users), "mmw-main"],
    ["Total throughput", sum, "mmw-main"],
    ["Mean per user", users ? rate(total / users) : null],
    ["LOS / NLOS links", `${number(direct)} / ${number(users - direct)}`],
  ];
  return [
    cardHeading("station", `Station ${value("id")}`, hasStreet ? `Load · ${scheme.label}` : ""),
    table(null, [
      ...Object.values(run.layers).flatMap((layer) => Object.entries(layer.by_station).map(([name, values]) => [name, number(values[station]), "mmw-main"])),
      ...stationRows(station),
      ...(hasStreet ? load : []),
      ["Height", measure(value("height_m"), "m")],
      ["Antenna", value("antenna")],
      ["Highest power", measure(value("power_dbm"), "dBm")],
      ["Sectors", value("sectors")],
      ["Azimuth", measure(value("azimuth_deg"), "°", 0)?.replace(" ", "")],
      ["Tilt", measure(value("tilt_deg"), "°")?.replace(" ", "")],
      ["Beam limit", value("max_beams")],
    ]),
    listed.length > 0 &&
      element(
        "details",
        {},
        element("summary", {}, listed.length < users ? `${number(listed.length)} of its users` : "Its users"),
        table(null, listed.map((user) => [jump(run.users.id[user], { user }), rate(rates[user])])),
      ),
  ];
}
