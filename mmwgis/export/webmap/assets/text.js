// Words and numbers. Users' text only ever enters the page as text nodes.

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null));
  return node;
}

const formats = new Map();

function number(value, decimals = 0) {
  if (!formats.has(decimals)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formats.set(decimals, new Intl.NumberFormat("en-US", digits));
  }
  return formats.get(decimals).format(value).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

function measure(value, unit, decimals = 1) {
  return Number.isFinite(value) ? `${number(value, decimals)} ${unit}`.trim() : null;
}

function rate(mbps) {
  return measure(mbps, "Mbit/s", mbps > 0 && mbps < 10 ? 1 : 0);
}

// Never rounds up to 100 % or down to 0 %, since "all" and "none" are claims of their own.
function percent(share) {
  if (share == null) return null;
  const decimals = [0, 1, 2].find((count) => ![0, 100].includes(+(100 * share).toFixed(count)));
  return measure(100 * share, "%", decimals ?? 0);
}

function counted(count, noun) {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}
