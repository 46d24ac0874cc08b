// Elements, colours and number formats. The scripts of a page are joined into one module.
// Text enters the page only through `html` and `svg`, as text nodes, so a name cannot be markup.

const DATA = JSON.parse(document.getElementById("data").textContent);

// Okabe and Ito's palette, which colour-blind readers can tell apart.
const BLUE = "#0072B2",
  ORANGE = "#E69F00",
  GREEN = "#009E73",
  VERMILION = "#D55E00";
const PURPLE = "#CC79A7",
  SKY = "#56B4E9",
  INK = "#1b2430",
  GREY = "#6b7480";

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

const html = (name, attributes = {}, ...children) =>
  filled(document.createElement(name), attributes, children);

const svg = (name, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

function refill(element, ...children) {
  element.replaceChildren();
  return filled(element, {}, children);
}

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

function fixed(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (Number(value.toFixed(decimals)) + 0).toLocaleString("en-US", digits).replace("-", "−");
}

/** With this many significant digits, or all those before the point. */
function number(value, digits = 4) {
  if (value == null) return "–";
  if (Math.abs(value) < 5e-7 || Number.isInteger(value)) return fixed(value, 0);
  return fixed(value, clamp(digits - 1 - Math.floor(Math.log10(Math.abs(value))), 0, 6));
}

const power = ([p, q]) => `${number(p)} MW, ${number(q)} Mvar`;

/** Such as "2026-06-15 12:00". */
function moment(time) {
  return new Date(time)
    .toISOString()
    .slice(0, time % 60000 ? 19 : 16)
    .replace("T", " ");
}

/** The least and the greatest of the values that are known, or null. */
function extent(values) {
  let low = Infinity,
    high = -Infinity;
  for (const value of values) {
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : null;
}

/** The attributes that draw a line in a style: {colour, width, dash, opacity}. */
const stroke = ({ colour, width = 1.75, dash, opacity }) => ({
  fill: "none",
  stroke: colour,
  "stroke-width": width,
  "stroke-dasharray": dash,
  "stroke-opacity": opacity,
});

/** A legend's picture of a line, or of an area if the style has a `fill` opacity. */
function swatch(style) {
  const area = { x: 1, y: 2, width: 22, height: 10, fill: style.colour };
  return icon(
    style.fill
      ? svg("rect", { ...stroke({ width: 0, ...style }), ...area, "fill-opacity": style.fill })
      : svg("path", { d: "M0,7H24", ...stroke(style) }),
  );
}

const icon = (shape) => svg("svg", { width: 24, height: 14, "aria-hidden": true }, shape);

const legend = (entries) =>
  html(
    "ul",
    { class: "legend" },
    entries.map(([picture, label]) => html("li", {}, picture, label)),
  );

/** A box of text that follows a point inside `parent`. */
function tooltip(parent) {
  const box = html("div", { class: "tooltip", role: "status", hidden: "" });
  parent.append(box);
  return {
    show(x, y, ...content) {
      refill(box, content).hidden = false;
      const fits = x + 14 + box.offsetWidth < parent.clientWidth;
      box.style.left = `${Math.max(fits ? x + 14 : x - 14 - box.offsetWidth, 0)}px`;
      box.style.top = `${clamp(y + 12, 0, parent.clientHeight - box.offsetHeight)}px`;
    },
    hide() {
      box.hidden = true;
    },
  };
}

/** Calls `draw` whenever the element has a new width. */
function onResize(element, draw) {
  let width = 0;
  new ResizeObserver(() => {
    if (element.clientWidth !== width && (width = element.clientWidth)) draw();
  }).observe(element);
}
