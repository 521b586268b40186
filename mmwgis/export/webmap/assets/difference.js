
// A comparison's part of the panel: what was compared, and what changed under the chosen scheme.

const MOST_NAMED_CHANGES = 6;
const compared = {
  gains: element("div", { className: "mmw-gains" }),
  figures: element("details", { open: !isSmallScreen() }),
};

function sideBySide(titles, rows) {
  const heading = element("tr", {}, ...titles.map((title) => element("th", { scope: "col" }, title)));
  const lines = rows.map(([name, ...cells]) => element("tr", {}, element("th", { scope: "row" }, name), ...cells.map((cell) => element("td", {}, cell))));
  return element("table", { className: "mmw-sides" }, element("thead", {}, heading), element("tbody", {}, ...lines));
}

function showDifference() {
  const isShown = (mac) => mac === null || (hasStreet && mac === new FormData(form).get("scheme"));
  const { gains, figures } = run.difference;
  compared.gains.replaceChildren(...gains.filter(([mac]) => isShown(mac)).map(([, words]) => element("p", {}, words)).reverse());
  const signed = (words) => words.replace(/^-$/, "–").replace("-", "−");
  const rows = figures.filter(({ mac }) => isShown(mac)).map(({ label, a, b, change, verdict }) => {
    const className = ["mmw-worse", "", "mmw-better"][verdict + 1];
    return [label, signed(a), signed(b), element("b", { className }, signed(change))];
  });
  compared.figures.replaceChildren(element("summary", {}, "Figures"), sideBySide(["", "A", "B", "Change"], rows));
}

// Puts the first stations of each kind of change in its key.
function nameChangedStations() {
  const { id, look, rings } = run.layers.changes;
  [...layerPanels.changes.at(-1).children].forEach((key, kind) => {
    const rows = [...id.keys()].filter((row) => look[row] === kind);
    const names = rows.slice(0, MOST_NAMED_CHANGES).map((row) => jump(id[row], rings[row] < 0 ? { feature: { name: "changes", row } } : { station: rings[row] }));
    key.lastChild.before(element("span", { className: "mmw-names" }, ...names, rows.length > names.length ? "…" : null));
  });
}

function buildDifference() {
  const { runs, settings } = run.difference;
  const names = runs.map(([side, name, caption]) =>
    element("p", { className: "mmw-run" }, element("b", {}, `${side}: ${name}`), " ", element("span", { className: "mmw-muted" }, caption)),
  );
  parts.caption.after(...names);
  parts.title.parentElement.after(compared.gains);
  const differing = sideBySide(["", "A", "B"], settings.map((row) => row.map((words) => words || "–")));
  const summary = element("summary", {}, `${counted(settings.length, "setting")} differ${settings.length === 1 ? "s" : ""}`);
  const ofSettings = settings.length ? element("details", { className: "mmw-settings" }, summary, differing) : element("p", { className: "mmw-muted" }, "The settings are the same.");
  // The figures follow the key to the colours that the map opens on.
  (layerPanels.homes?.[0].parentElement ?? parts.heatmap).after(compared.figures, ofSettings);
  parts.figures.remove();
  nameChangedStations();
  parts.layers.open = false;
  form.addEventListener("input", showDifference);
  showDifference();
}

map.on("panelbuilt", buildDifference);
