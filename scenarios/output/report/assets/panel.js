// The panel beside the PQ plane: the legend, the figures, and what went wrong.

const STATUS_WORDS = {
  infeasible: "No region: the grid has no operating point within its limits",
  failed: "No region: the solver failed",
  deadline: "The region was cut short by its deadline",
  inexact: "The region is smaller than its tolerance asks",
};

/** What went wrong in a frame, in words. */
function frameProblems(frame) {
  return [
    STATUS_WORDS[frame.status],
    frame.hull.length > 0 && frame.firm?.length === 0 && "The firm region is empty",
    frame.fallback && `Fallback (${frame.fallback}): the TSO sent no set point`,
    frame.set && !frame.real && "The power flow had no solution",
    frame.delivered === 0 && frame.real && `Missed by ${number(frame.shortfall_mva, 3)} MVA`,
    frame.violations > 0 && `Feeder limits broken: ${frame.violations}`,
    frame.missed_charges > 0 && `Missed charges: ${frame.missed_charges}`,
  ].filter(Boolean);
}

/** The legend and the figures of a lone frame. */
function frameFacts(frame) {
  const { hull } = soleLayer(frame);
  const area = (points, value) =>
    ["none", "a single point", "a line"][points.length] ?? `${number(value)} MW·Mvar`;
  const firmWords = ({ firm, union, pieces, offered_area }) => {
    if (!union) return area(firm, offered_area);
    if (union.rings.length) return `${number(offered_area)} MW·Mvar in ${pieces} pieces`;
    return union.curves.length === 1 && !union.dots.length
      ? `a curve of ${pieces} pieces`
      : `${pieces} pieces`;
  };
  const row = (picture, label, value) =>
    html("div", {}, html("dt", {}, picture, label), html("dd", {}, value));
  const labels = { ...POINTS, set: frame.fallback ? "What the TSO assumed" : POINTS.set };
  const limits = [
    ...new Set(frame.hull.flatMap((_, vertex) => limitsAt(frame, vertex) ?? [])),
  ].filter((name) => !/^and \d+ more$/.test(name));
  const more = limits.length > 5 ? ", and others" : "";
  return [
    html(
      "dl",
      { class: "facts" },
      row(swatch(hull), "Hull", area(frame.hull, frame.area)),
      frame.firm && row(swatch(FIRM), "Firm region", firmWords(frame)),
      ["set", "real", "own"].map(
        (kind) => frame[kind] && row(markerIcon(kind), labels[kind], power(frame[kind])),
      ),
      limits.length > 0 &&
        row(
          icon(limitMarker(12, 7)),
          "Limits that bind (hover)",
          limits.slice(0, 5).join(", ") + more,
        ),
    ),
    frameProblems(frame).map((text) => html("p", { class: "warning" }, text)),
  ];
}

/** The plane with its side panel, and the switch between fixed and fitted axes. */
function planeSection() {
  const plane = pqPlane();
  const side = html("div", { id: "facts" });
  const zoom = html("input", { type: "checkbox", id: "zoom", change: () => redraw() });
  let redraw = () => {};
  const element = html(
    "section",
    { class: "pq" },
    plane.element,
    html(
      "aside",
      {},
      side,
      html("label", { class: "switch" }, zoom, "Fit the axes to this interval"),
    ),
  );

  function show(layers, ranges, message) {
    redraw = () => plane.show(layers, zoom.checked ? null : ranges, message);
    redraw();
  }

  function showFrame(frame, ranges) {
    refill(side, frameFacts(frame));
    show([soleLayer(frame)], ranges, !frame.hull.length && `No region: ${frame.status}`);
  }

  return { element, side, show, showFrame };
}
