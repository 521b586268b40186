// Holds the state and ties the panel, the pointer and the canvases together.

const OSM_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const OSM_CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const MOST_ZOOM = 23;

const container = map.getContainer();
const narrow = matchMedia("(max-width: 640px)");
const touch = matchMedia("(pointer: coarse)");
const state = { mac: null, raster: "", heatmap: null, opacity: 1, shown: {}, basemap: null, station: null, user: null, feature: null };
const cityLayer = new CanvasLayer("city", (pen, view) => paintCity(pen, view, state));
const networkLayer = new CanvasLayer("network", (pen, view) => paintNetwork(pen, view, state));
const basemaps = offeredBasemaps();

function offeredBasemaps() {
  const offered = {};
  const options = { maxNativeZoom: 19, maxZoom: MOST_ZOOM };
  if (run.tiles) {
    // Leaflet throws on braces that it cannot fill.
    const url = run.tiles.replace(/\{(?:[zxysr]|-y)\}|[{}]/g, (found) => (found.length > 1 ? found : encodeURI(found)));
    offered["Your tiles"] = L.tileLayer(url, options);
  }
  // OpenStreetMap asks for a Referer, which a page opened from disk cannot send.
  if (location.protocol.startsWith("http")) {
    offered.OpenStreetMap = L.tileLayer(OSM_TILES, { ...options, attribution: `Basemap ${OSM_CREDIT}` });
  }
  return offered;
}

async function readPanel() {
  state.mac = new FormData(form).get("scheme");
  state.opacity = form.opacity.value / 100;
  for (const box of form.querySelectorAll("[type=checkbox]")) state.shown[box.name] = box.checked;
  const basemap = basemaps[form.basemap.value] ?? null;
  if (basemap !== state.basemap) {
    state.basemap?.remove();
    state.basemap = basemap?.addTo(map) ?? null;
  }
  showScheme(state.mac);
  showCard();
  const raster = rasterName(form.heatmap.value, state.mac);
  if (raster !== state.raster) await switchHeatmap(raster);
  cityLayer.redraw();
  networkLayer.redraw();
}

async function switchHeatmap(raster) {
  state.raster = raster;
  form.setAttribute("aria-busy", "true");
  const heatmap = raster ? await Heatmap.load(raster).catch(reportOldBrowser) : null;
  if (raster !== state.raster) return; // the user has chosen again meanwhile
  state.heatmap = heatmap;
  parts.readout.hidden = true;
  showLegend(heatmap);
  form.setAttribute("aria-busy", "false");
}

function reportOldBrowser(error) {
  console.error(error);
  parts.notes.textContent = "This browser cannot unpack the heatmaps. Any from mid-2023 on can.";
  return null;
}

function showCard() {
  const { mac, station, user, feature } = state;
  const content = feature ? featureCard(feature) : user !== null ? userCard(mac, user) : station !== null ? stationCard(mac, station) : [];
  parts.details.replaceChildren(...content.filter(Boolean));
  parts.card.hidden = !content.length;
  container.classList.toggle("mmw-has-card", !parts.card.hidden);
  map.fire("cardshown");
}

// The padding that keeps something clear of the panel, the card and any toolbar, wherever the styles put them.
function clearOfPanels(widestGap) {
  const size = map.getSize();
  let [left, right, bottom] = [0, 0, 0];
  for (const box of [form, parts.card].filter(({ offsetWidth }) => offsetWidth)) {
    if (narrow.matches) bottom = size.y - box.offsetTop;
    else if (box.offsetLeft < size.x / 2) left = box.offsetLeft + box.offsetWidth;
    else right = size.x - box.offsetLeft;
  }
  const toolbar = container.querySelector("[role=toolbar]");
  const top = toolbar ? toolbar.offsetTop + toolbar.offsetHeight : 0;
  const gap = Math.min(widestGap, (size.x - left - right) / 8, (size.y - top - bottom) / 8);
  return { paddingTopLeft: [left + gap, top + gap], paddingBottomRight: [right + gap, bottom + gap] };
}

// Lights up a station, a user, a layer's feature or nothing. With `frame`, the view goes to its links.
function choose(choice, frame = false) {
  const { station = null, user = null, feature = null } = choice;
  Object.assign(state, { station, user, feature });
  map.fire("chosen", { choice });
  showCard();
  parts.card.scrollTop = 0;
  if (state.heatmap?.byStation) cityLayer.redraw();
  networkLayer.redraw();
  if (parts.card.hidden) return;
  const [points, row] = feature ? [run.layers[feature.name], feature.row] : user !== null ? [run.users, user] : [run.stations, station];
  const at = latLngAt(points.x[row], points.y[row]);
  if (!frame) return map.panInside(at, clearOfPanels(30));
  const ways = [
    ...litUsers(state).map((lit) => linesOf(run.schemes[state.mac])[lit]),
    ...layerNames.flatMap((name) => linkedRows(name, state, true).map((lit) => linesOf(run.layers[name])[lit])),
    ...(feature ? strokesOf(feature.name).filter((one) => one.row === row) : []),
  ];
  const spots = ways.flatMap(({ points }) => points.map(([x, y]) => latLngAt(x, y)));
  map.fitBounds([at, ...spots], { ...clearOfPanels(40), maxZoom: 19.5 });
}

function under({ containerPoint }) {
  const matrix = viewMatrix();
  const spot = matrix.inverse().transformPoint(containerPoint);
  return { spot, ...pick(spot, Math.hypot(matrix.a, matrix.b), state) };
}

function readOut(event) {
  const { spot, station, user, feature } = under(event);
  const building = describeBuildingAt(spot);
  const reading = !building?.solid && polygonsAt([city.area], spot).length ? state.heatmap?.read(spot) : null;
  const name = station !== null ? `Station ${run.stations.id[station]}` : user !== null ? `User ${run.users.id[user]}` : null;
  const lines = [
    name && element("div", { className: "mmw-name" }, name),
    building && element("div", {}, building.words),
    feature && element("strong", {}, lookOf(run.layers[feature.name], feature.row).label),
    polygonsAt(city.trees, spot).length && element("div", {}, "Under a tree"),
    polygonsAt(city.unknown, spot).length && element("div", {}, "Unknown ground"),
    reading && element("strong", {}, reading.words),
    reading && element("small", {}, state.heatmap.title),
  ].filter(Boolean);
  const { readout } = parts;
  readout.replaceChildren(...lines);
  readout.hidden = !lines.length;
  const { x, y } = event.containerPoint;
  const left = Math.min(x + 14, map.getSize().x - readout.offsetWidth - 4);
  const above = y - readout.offsetHeight - 12;
  readout.style.transform = `translate(${left}px, ${above > 0 ? above : y + 20}px)`;
  container.classList.toggle("mmw-pointing", name !== null || feature !== null);
  showNeedle(reading?.position);
}

function chooseUnder(event) {
  readOut(event);
  choose(under(event));
  if (touch.matches && !parts.card.hidden) hideReadout();
}

function hideReadout() {
  parts.readout.hidden = true;
  showNeedle(null);
}

function showWholeArea() {
  const [west, north, east, south] = run.opening.box;
  const corners = [[west, north], [east, north], [west, south], [east, south]];
  map.fitBounds(corners.map(([x, y]) => latLngAt(x, y)), { ...clearOfPanels(narrow.matches ? 8 : 28), animate: false });
}

function addControls() {
  const zoom = L.control.zoom({ position: "topright" }).addTo(map);
  const home = element("a", { href: "#", title: "Show the whole area", className: "mmw-home" }, "⌂");
  home.setAttribute("role", "button");
  L.DomEvent.on(home, "click dblclick", L.DomEvent.stop).on(home, "click", showWholeArea);
  zoom.getContainer().append(home);
  L.control.scale({ position: "bottomright", imperial: false }).addTo(map);
  map.attributionControl.setPrefix('mmwgis · <a href="https://leafletjs.com">Leaflet</a>');
  const credit = element("span", {}, run.credit).innerHTML;
  if (credit) map.attributionControl.addAttribution(credit.replace("© OpenStreetMap contributors", OSM_CREDIT));
}

function listen() {
  for (const box of [form, parts.card]) {
    L.DomEvent.disableClickPropagation(box).disableScrollPropagation(box);
    L.DomEvent.on(box, "mousemove", L.DomEvent.stopPropagation).on(box, "mouseenter", hideReadout);
  }
  form.addEventListener("input", ({ target }) => (target === form.find ? parts.found.replaceChildren() : readPanel()));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    search(form.find.value);
  });
  parts.close.addEventListener("click", () => choose({}));
  document.addEventListener("keydown", ({ key }) => key === "Escape" && choose({}));
  map.on("mousemove", readOut).on("mouseout movestart", hideReadout);
  map.on("click", chooseUnder);
  // On a phone the scale bar and the credit ride on top of whichever box is open.
  const lift = () => container.style.setProperty("--mmw-lift", `${form.offsetHeight + parts.card.offsetHeight}px`);
  const watcher = new ResizeObserver(lift);
  for (const box of [form, parts.card]) watcher.observe(box);
}

async function start() {
  document.documentElement.lang = "en";
  container.classList.add("mmw-map");
  container.style.background = run.colours.ground;
  map.createPane("mmwgis").style.zIndex = 350; // over tiles, under layers added in a notebook
  map.setMaxZoom(MOST_ZOOM);
  buildPanel(basemaps);
  container.append(page);
  addControls();
  listen();
  await readPanel();
  await new Promise((resolve) => new ResizeObserver(() => container.clientHeight && resolve()).observe(container));
  map.invalidateSize(); // a notebook may have loaded the page out of sight
  showWholeArea();
  map.addLayer(cityLayer).addLayer(networkLayer);
  container.classList.add("mmw-ready");
}
