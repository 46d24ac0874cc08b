// The PQ plane. It draws layers: {frame, label, hull: style, firm: style, marks: colour}.
// A frame has the polygons `hull` and `firm`, and the points `set`, `real` and `own`.
// A firm region of several `pieces` also has their `union`: {rings, curves, dots}.

const HULL = { colour: GREY, width: 1.25, dash: "5 3" };
const FIRM = { colour: BLUE, width: 2, fill: 0.14 };
const POINTS = { own: "DSO's own choice", set: "TSO's set point", real: "Delivered" };
// A region that takes less than this share of an axis is shown magnified as well.
const THIN = 0.07;

/** A lone frame's layer: whichever polygon is offered stands out. */
const soleLayer = (frame) => ({ frame, hull: frame.firm ? HULL : FIRM, firm: FIRM });

/** The corners of all that a frame offers. */
const offeredPoints = (frame) =>
  frame.union ? Object.values(frame.union).flat(2) : (frame.firm ?? frame.hull);

/** The three points differ in shape, not only in colour. */
function marker(kind, x, y, colour) {
  const at = { transform: `translate(${x},${y})`, class: kind };
  if (kind === "set")
    return svg("circle", { ...at, r: 6, ...stroke({ colour: colour ?? VERMILION, width: 2.25 }) });
  if (kind === "real") return svg("circle", { ...at, r: 3, fill: colour ?? INK });
  return svg("path", { ...at, d: "M0,-6L6,0 0,6 -6,0Z", fill: colour ?? GREEN, stroke: "white" });
}

const markerIcon = (kind, colour) => icon(marker(kind, 12, 7, colour));

const limitMarker = (x, y) =>
  svg("rect", {
    x: x - 2.5,
    y: y - 2.5,
    width: 5,
    height: 5,
    fill: ORANGE,
    stroke: INK,
    "stroke-width": 0.6,
    class: "limit",
  });

/** [P range, Q range] of the frames' polygons and points. */
function planeExtent(frames, parts = ["set", "real", "own"]) {
  const points = frames.flatMap((frame) => [...frame.hull, ...parts.map((part) => frame[part])]);
  return [0, 1].map((axis) => extent(points.map((point) => point?.[axis])));
}

const through = (points, x, y) => `M${points.map(([p, q]) => `${x(p)},${y(q)}`).join("L")}`;

function polygon(points, style, x, y, name) {
  if (!points?.length) return null;
  const d = `${through(points, x, y)}Z`;
  const inside = style.fill ? { fill: style.colour, "fill-opacity": style.fill } : {};
  // Round ends make a lone point a dot.
  const dot =
    points.length === 1
      ? { "stroke-width": 9, "stroke-linecap": "round", "stroke-dasharray": null }
      : {};
  return svg("path", { d, class: name, ...stroke(style), ...inside, ...dot });
}

/** Curves are drawn thick, so that they stand out from the hull that they run along. */
function unionShapes({ rings, curves, dots }, style, x, y) {
  const path = (parts, end, attributes) =>
    parts.length > 0 &&
    svg("path", { d: parts.map((part) => through(part, x, y) + end).join(""), ...attributes });
  const inside = { fill: style.colour, "fill-opacity": style.fill };
  const thick = { ...stroke({ ...style, width: 3.5 }), "stroke-linejoin": "round" };
  return [
    path(rings, "Z", { class: "firm", ...stroke(style), ...inside, "stroke-linejoin": "round" }),
    path(curves, "", { class: "firm curve", ...thick }),
    dots.map((dot) => polygon(dot, style, x, y, "firm dot")),
  ];
}

function layerShapes(layers, x, y) {
  const polygons = layers.map(({ frame, hull, firm }) => [
    hull && polygon(frame.hull, hull, x, y, "hull"),
    firm &&
      (frame.union ? unionShapes(frame.union, firm, x, y) : polygon(frame.firm, firm, x, y, "firm")),
  ]);
  const points = layers.map(({ frame, marks }) => [
    frame.set &&
      frame.real &&
      svg("path", {
        d: `M${x(frame.set[0])},${y(frame.set[1])}L${x(frame.real[0])},${y(frame.real[1])}`,
        ...stroke({ colour: marks ?? VERMILION, width: 1.25 }),
      }),
    Object.keys(POINTS).map(
      (kind) => frame[kind] && marker(kind, x(frame[kind][0]), y(frame[kind][1]), marks),
    ),
  ]);
  return { polygons, points };
}

const limitsAt = (frame, vertex) => DATA?.limits[frame.binding?.[vertex]];

/** What can be pointed at: the three points and each vertex. */
function planeTargets(layers) {
  return layers.flatMap(({ frame, label, hull }) => {
    const title = (text) => (label ? `${text} (${label})` : text);
    return [
      ...Object.keys(POINTS)
        .filter((kind) => frame[kind])
        .map((kind) => ({ point: frame[kind], title: title(POINTS[kind]) })),
      ...frame.hull.map((point, vertex) => ({
        point,
        title: title(hull ? "Vertex" : "Vertex of the hull"),
        limits: limitsAt(frame, vertex),
      })),
    ];
  });
}

function describeTarget({ point, title, limits }) {
  const list = limits?.length
    ? [
        html("div", { class: "muted" }, "Limits that bind"),
        limits.map((name) => html("div", {}, name)),
      ]
    : limits && html("div", { class: "muted" }, "Only the resources' own ranges bind");
  return [html("b", {}, title), html("div", {}, power(point)), list];
}

/** A small second plane that the polygons fill, in the corner farthest from them. */
function magnified(layers, x, y) {
  const frames = layers.map(({ frame }) => frame);
  const ranges = planeExtent(frames, []);
  if (frames.every((frame) => frame.hull.length < 3)) return null;
  if (![x, y].some((axis, at) => ranges[at][1] - ranges[at][0] < THIN * (axis.high - axis.low)))
    return null;
  const width = Math.min(270, 0.48 * (x.to - x.from)),
    height = 185;
  const left = x(ranges[0][0]) + x(ranges[0][1]) > x.from + x.to ? x.from + 6 : x.to - width - 6;
  const top = y(ranges[1][0]) + y(ranges[1][1]) > y.from + y.to ? y.to + 6 : y.from - height - 6;
  const smallY = scale(padded(ranges[1], 0.1), [height - 24, 26]);
  const yTicks = numberTicks(smallY, 45);
  const smallX = scale(padded(ranges[0], 0.1), [labelRoom(yTicks), width - 18]);
  const { polygons, points } = layerShapes(layers, smallX, smallY);
  return svg(
    "svg",
    { x: left, y: top, width, height, class: "inset" },
    svg("rect", { x: 0.5, y: 0.5, width: width - 1, height: height - 1, rx: 4 }),
    svg("text", { x: 8, y: 16 }, "Magnified (MW, Mvar)"),
    axesFrame(smallX, numberTicks(smallX, 90), null, smallY, yTicks, null),
    polygons,
    points,
  );
}

function pqPlane() {
  const canvas = svg("svg", { "aria-hidden": true });
  const ring = svg("circle", { r: 9, ...stroke({ colour: INK, width: 1.25 }) });
  const element = html(
    "div",
    {
      class: "plane",
      tabindex: 0,
      role: "application",
      "aria-label": "The PQ plane. The arrow keys go from point to point.",
      pointermove: pointAt,
      pointerdown: pointAt,
      pointerleave: () => mark(-1),
      blur: () => mark(-1),
      keydown: step,
    },
    canvas,
  );
  const tip = tooltip(element);
  let view,
    x,
    y,
    targets = [],
    marked = -1;

  /** `ranges` fixes the axes, or null fits them to the layers. `message` stands on the plane. */
  function show(layers, ranges, message) {
    view = { layers, ranges, message };
    draw();
  }

  function draw() {
    if (!view || !element.clientWidth) return;
    const { layers, message } = view;
    const ranges = view.ranges ?? planeExtent(layers.map(({ frame }) => frame));
    const [width, height] = [element.clientWidth, element.clientHeight];
    y = scale(padded(ranges[1]), [height - 42, 8]);
    const yTicks = numberTicks(y, 60);
    x = scale(padded(ranges[0]), [18 + Math.max(labelRoom(yTicks), 40), width - 16]);
    targets = planeTargets(layers);
    const { polygons, points } = layerShapes(layers, x, y);
    const bound = layers.length === 1 ? targets.filter(({ limits }) => limits?.length) : [];
    canvas.setAttribute("viewBox", `0 0 ${width} ${height}`);
    refill(
      canvas,
      axesFrame(
        x,
        numberTicks(x, 90),
        "P into the distribution grid (MW)",
        y,
        yTicks,
        "Q into the distribution grid (Mvar)",
      ),
      svg(
        "g",
        { class: "layers" },
        polygons,
        bound.map(({ point }) => limitMarker(x(point[0]), y(point[1]))),
        points,
      ),
      view.ranges && magnified(layers, x, y),
      message && svg("text", { x: (x.from + x.to) / 2, y: 34, class: "message" }, message),
    );
    mark(-1);
  }

  function mark(index) {
    const target = targets[(marked = index)];
    if (!target) {
      tip.hide();
      ring.remove();
      return;
    }
    const [cx, cy] = [x(target.point[0]), y(target.point[1])];
    canvas.append(filled(ring, { cx, cy }, []));
    tip.show(cx, cy, describeTarget(target));
  }

  function pointAt(event) {
    const box = element.getBoundingClientRect();
    const distances = targets.map(({ point: [p, q] }) =>
      Math.hypot(x(p) + box.left - event.clientX, y(q) + box.top - event.clientY),
    );
    const least = Math.min(...distances);
    // Where a set point sits on a vertex, the vertex has more to tell.
    mark(least < 45 ? distances.findLastIndex((distance) => distance < least + 0.5) : -1);
  }

  function step(event) {
    const move = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 }[event.key];
    if (event.key === "Escape") mark(-1);
    if (!move || !targets.length) return;
    event.preventDefault();
    const from = marked < 0 && move < 0 ? 0 : marked;
    mark((from + move + targets.length) % targets.length);
  }

  onResize(element, draw);
  return { element, show };
}
