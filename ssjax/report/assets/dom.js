// Elements and numbers. Text enters the page only through `append`, which never parses it.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
  return node;
}

function element(name, attributes = {}, ...children) {
  return filled(document.createElement(name), attributes, children);
}

function shape(name, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
}

/** A user's text, whose direction cannot reorder what stands beside it. */
const isolated = (text) => element("bdi", {}, text);

function numberFormat(options) {
  const { format } = new Intl.NumberFormat("en-US", options);
  return (value) => (value == null ? "" : format(value + 0).replace("-", "−"));
}

const whole = numberFormat({ maximumFractionDigits: 0 });
const cents = numberFormat({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const digits = numberFormat({ maximumSignificantDigits: 3 });
const exact = numberFormat({ maximumFractionDigits: 3 });
const compact = numberFormat({ notation: "compact", maximumSignificantDigits: 4 });
const percent = numberFormat({ style: "percent", minimumFractionDigits: 1 });

function amount(value) {
  const size = Math.abs(value);
  return (size >= 1000 ? whole : size >= 0.01 || size === 0 ? cents : digits)(value);
}

const quantity = (value) => (Math.abs(value) >= 100 ? whole : digits)(value);

function counted(value, noun, format = quantity) {
  return `${format(value)} ${noun}${format(value) === "1" ? "" : "s"}`;
}
