// The panel: builds the controls once, then shows whatever the state says.

const LAYERS = run.heatmaps.layers;
const SWITCHES = { station: "Stations", served: null, los: "LOS links", dropped: null, nlos: "NLOS links", no_coverage: null, indoors: null };

const page = document.getElementById("mmw-template").content.cloneNode(true);
const form = page.querySelector("form");
const parts = Object.fromEntries([...page.querySelectorAll("[data-part]")].map((node) => [node.dataset.part, node]));
const counts = {};

// Schemes have rasters of the same labels, so the choice stays when the scheme changes.
function rasterName(label, mac) {
  return Object.keys(LAYERS).find((name) => LAYERS[name].label === label && [mac, null].includes(LAYERS[name].mac)) ?? "";
}

function isSmallScreen() {
  return narrow.matches || matchMedia("(0 < height < 500px)").matches;
}

function buildPanel(basemaps) {
  const macs = Object.keys(run.schemes);
  parts.title.textContent = parts.title.title = run.title;
  for (const mac of macs) {
    const radio = element("input", { type: "radio", name: "scheme", value: mac, checked: mac === run.opening.mac });
    parts.schemes.append(element("label", { title: run.schemes[mac].about }, radio, element("span", {}, run.schemes[mac].label)));
  }
  buildHeatmapChoice();
  buildSwitches(run.schemes[macs[0]].counts);
  form.basemap.append(new Option("None", ""), ...Object.keys(basemaps).map((name) => new Option(name)));
  form.basemap.selectedIndex = run.tiles ? 1 : 0;
  parts.basemap.hidden = !Object.keys(basemaps).length;
  buildLayerPanels();
  parts.schemes.hidden = parts.figures.hidden = !hasStreet;
  form.find.placeholder = form.find.ariaLabel = `Find a ${findableWords()}`;
  const crowded = isCrowd() ? ["Where users crowd, only some are drawn. Zoom in for the rest."] : [];
  parts.notes.textContent = [...run.notes, ...crowded].join(" ");
  parts.layers.open = !isSmallScreen();
  showRun();
  map.fire("panelbuilt");
}

function showRun() {
  parts.caption.textContent = run.caption;
  parts.caution.textContent = run.caution;
  showLayerPanels();
  const shares = run.shares.map(([name, share]) => [name, percent(share)]);
  const remarks = [run.caveat, ...run.warnings].map((words) => element("p", {}, words));
  parts.remarks.replaceChildren(table("Share of the open ground", shares) ?? "", ...remarks);
  const warnings = run.warnings.length ? ` · ${counted(run.warnings.length, "warning")}` : "";
  parts.about.firstElementChild.textContent = `About this run${warnings}`;
}

function buildHeatmapChoice() {
  const layers = Object.values(LAYERS);
  const ordered = [...layers.filter(({ mac }) => mac), ...layers.filter(({ mac }) => !mac)];
  for (const name of new Set(ordered.map(({ group }) => group))) {
    const labels = new Set(ordered.filter(({ group }) => group === name).map(({ label }) => label));
    const label = name ? name[0].toUpperCase() + name.slice(1) : "Same in every scheme";
    form.heatmap.append(element("optgroup", { label }, ...[...labels].map((words) => new Option(words))));
  }
  parts.heatmap.hidden = parts.opacity.hidden = !form.heatmap.length;
  form.heatmap.append(new Option("No heatmap", ""));
  form.heatmap.value = run.opening.raster ? LAYERS[run.opening.raster].label : "";
}

function buildSwitches(present) {
  for (const [kind, name] of Object.entries(SWITCHES)) {
    const checked = kind === "station" || !(layersLead || (isCrowd() && kind.endsWith("los")));
    const box = element("input", { type: "checkbox", name: kind, checked });
    counts[kind] = element("small");
    const words = element("span", {}, name ?? run.statuses[kind]);
    const absent = (kind === "indoors" && !present.indoors) || (kind === "nlos" && KINDS.length === 1) || (kind !== "station" && !hasStreet);
    const label = element("label", { hidden: absent }, box, absent ? null : swatch(kind), words, counts[kind]);
    parts.switches.append(label);
  }
  const nlos = KINDS.filter((kind) => kind !== "los");
  for (const kind of nlos.length > 1 && hasStreet ? nlos : []) {
    counts[kind] = element("small");
    const words = element("span", {}, run.kinds[kind].label);
    parts.switches.append(element("div", { className: "mmw-kind" }, swatch(kind), words, counts[kind]));
  }
}

function showScheme(mac) {
  const { summary, counts: found } = run.schemes[mac];
  const unlinked = summary.coverage == null ? null : "No\u00a0link";
  const figures = [
    ["Users served", percent(summary.coverage), "Of all outdoor users"],
    ["Mean rate", rate(summary.mean_rate_mbps), "Over all outdoor users, the unserved as 0"],
    ["Median SINR", measure(summary.median_sinr_db, "dB") ?? unlinked, "Of all outdoor users, the unserved as lowest"],
  ];
  parts.figures.replaceChildren(
    ...figures.map(([name, words, title]) => {
      const [value, unit = ""] = (words ?? "–").split(" ");
      return element("div", { title }, element("dt", {}, name), element("dd", {}, value, element("small", {}, ` ${unit}`)));
    }),
  );
  for (const [kind, node] of Object.entries(counts)) node.textContent = number(found[kind] ?? run.stations.id.length);
}

function chip(colours, name) {
  const patch = element("i");
  patch.style.background = colours.length > 1 ? `linear-gradient(90deg, ${colours.map((colour, at) => `${colour} ${25 * at}% ${25 * at + 25}%`)})` : colours[0];
  return element("span", { className: "mmw-chip" }, patch, name);
}

function rampLegend({ stops, ticks }) {
  parts.needle = element("b", { hidden: true });
  const bar = element("div", { className: "mmw-ramp" }, parts.needle);
  bar.style.background = `linear-gradient(90deg, ${stops.map(([, colour]) => colour)})`;
  const labels = ticks.map((tick) => {
    const label = element("span", {}, String(tick).replace("-", "−"));
    label.style.left = `${100 * rampPosition(stops, tick)}%`;
    return label;
  });
  return [bar, element("div", { className: "mmw-ticks" }, ...labels)];
}

function showLegend(heatmap) {
  if (!heatmap) return parts.legend.replaceChildren();
  const chips = (heatmap.classes ?? []).map(([, colour, name]) => chip([colour], name));
  if (heatmap.stops || heatmap.byStation) chips.push(chip([run.colours.no_link], heatmap.empty));
  if (heatmap.byStation) chips.unshift(chip(run.colours.servers.slice(0, 4), "The colour of its station"));
  const unit = heatmap.unit ? element("span", { className: "mmw-unit" }, heatmap.unit) : null;
  parts.legend.replaceChildren(
    ...(heatmap.stops ? rampLegend(heatmap) : []),
    element("div", { className: "mmw-chips" }, ...chips, unit),
    element("p", { className: "mmw-muted mmw-meaning" }, heatmap.caption),
  );
}

function showNeedle(position) {
  if (!parts.needle) return;
  parts.needle.hidden = position == null;
  parts.needle.style.left = `${100 * position}%`;
}
