// Charts over time. A timeline has each slot's start in `times`, their `span`, and the `end`.

const slotEnd = ({ times, span, end }, slot) => Math.min(times[slot] + span, end);
const slotAt = ({ times }, time) =>
  Math.max(
    times.findLastIndex((start) => start <= time),
    0,
  );

/** The stretches of slots that follow each other and have a value. */
function stretches(timeline, values) {
  const found = [];
  values.forEach((value, slot) => {
    if (value == null) return;
    const goesOn = values[slot - 1] != null && slotEnd(timeline, slot - 1) >= timeline.times[slot];
    if (goesOn) found.at(-1).push(slot);
    else found.push([slot]);
  });
  return found;
}

/** A series is a line of `values`, or a band from `low` to `high`, in steps. */
function seriesShape(series, timeline, x, y) {
  const steps = (slots, values) =>
    slots.flatMap((slot) =>
      [timeline.times[slot], slotEnd(timeline, slot)].map(
        (time) => `${x(time)},${y(values[slot])}`,
      ),
    );
  const { values, low, high } = series;
  const d = stretches(timeline, values ?? low)
    .map((slots) =>
      values
        ? `M${steps(slots, values).join("L")}`
        : `M${[...steps(slots, high), ...steps(slots, low).reverse()].join("L")}Z`,
    )
    .join("");
  const area = {
    fill: series.colour,
    "fill-opacity": series.fill,
    "stroke-width": series.edge ?? 0.75,
  };
  return svg("path", { d, ...stroke(series), ...(values ? {} : area) });
}

/** A band with an `edge` is known by that line. */
const keyOf = (series) => swatch(series.edge ? { ...series, fill: 0 } : series);

const milliseconds = (seconds) => seconds?.map((value) => (value == null ? null : 1000 * value));

/**
 * A chart with a cursor at the chosen slot; a click chooses another through `onPick`.
 * `title`, `unit`, `series` (those without data are left out), and `fromZero` for the axis.
 * With `whole`, the axis has only whole numbers.
 */
function timeChart({ title, unit, series, fromZero, whole }, timeline, onPick) {
  series = series.filter((each) => each.values ?? each.low);
  if (!series.length) return null;
  const canvas = svg("svg", { role: "img", "aria-label": `${title}, in ${unit}` });
  const cursor = svg("path", { class: "cursor" });
  const slotOf = (event) =>
    slotAt(timeline, x.value(event.clientX - box.getBoundingClientRect().left));
  const box = html(
    "div",
    {
      class: "canvas",
      click: (event) => onPick(slotOf(event)),
      pointerleave: () => tip.hide(),
      pointermove: (event) =>
        tip.show(event.clientX - box.getBoundingClientRect().left, 0, readings(slotOf(event))),
    },
    canvas,
  );
  const tip = tooltip(box);
  let x,
    y,
    chosen = 0;

  function readings(slot) {
    const text = ({ values, low, high }) =>
      values
        ? number(values[slot])
        : low[slot] == null
          ? "–"
          : `${number(low[slot])} to ${number(high[slot])}`;
    return [
      html("b", {}, `${moment(timeline.times[slot])}, ${unit}`),
      series.map((each) => html("div", {}, keyOf(each), `${each.label}: ${text(each)}`)),
    ];
  }

  function draw() {
    const all = series.flatMap((each) => each.values ?? [...each.low, ...each.high]);
    const range = whole
      ? extent(all).map((end, at) => end + at - 0.5)
      : padded(extent(fromZero ? [0, ...all] : all));
    if (fromZero && extent(all)?.[0] >= 0) range[0] = 0;
    y = scale(range, [box.clientHeight - 40, 6]);
    const ticks = numberTicks(y, 42, whole ? 1 : 0);
    x = scale(
      [timeline.times[0], timeline.end],
      [18 + Math.max(labelRoom(ticks), 40), box.clientWidth - 20],
    );
    canvas.setAttribute("viewBox", `0 0 ${box.clientWidth} ${box.clientHeight}`);
    refill(
      canvas,
      axesFrame(x, timeTicks(x), "Time (UTC)", y, ticks, unit),
      series.map((each) => seriesShape(each, timeline, x, y)),
      cursor,
    );
    choose(chosen);
  }

  function choose(slot) {
    chosen = slot;
    const middle = (timeline.times[slot] + slotEnd(timeline, slot)) / 2;
    if (x) cursor.setAttribute("d", `M${x(middle)},${y.from}V${y.to}`);
  }

  onResize(box, draw);
  const key = legend(series.map((each) => [keyOf(each), each.label]));
  return { choose, draw, element: html("figure", {}, html("figcaption", {}, title), key, box) };
}

/** Sections of charts, {heading: [chart's description]}, without those that have no data. */
function chartSections(sections, timeline, onPick) {
  const all = [];
  const elements = Object.entries(sections).map(([heading, descriptions]) => {
    const charts = descriptions.map((each) => timeChart(each, timeline, onPick)).filter(Boolean);
    all.push(...charts);
    const grid = html(
      "div",
      { class: "charts" },
      charts.map((chart) => chart.element),
    );
    return charts.length > 0 && html("section", {}, html("h2", {}, heading), grid);
  });
  return {
    /** Drawn at once, so that the page does not flicker. */
    placeIn(parent) {
      refill(parent, elements);
      all.forEach((chart) => chart.draw());
    },
    choose: (slot) => all.forEach((chart) => chart.choose(slot)),
  };
}

const BAND = { colour: SKY, fill: 0.25 };
const OWN = { label: POINTS.own, colour: GREEN, dash: "5 3" };
const ASKED = { colour: VERMILION, width: 4, opacity: 0.6 };
const REAL = { colour: INK, width: 1.1 };

/** The charts of P and Q, from series named as the columns of intervals.csv. */
function bandCharts(series) {
  return [
    ["p", "mw", "Active power P", "MW"],
    ["q", "mvar", "Reactive power Q", "Mvar"],
  ].map(([letter, suffix, title, unit]) => ({
    title: `${title} into the distribution grid`,
    unit,
    series: [
      {
        ...BAND,
        label: "Offered range",
        low: series[`${letter}_min_${suffix}`],
        high: series[`${letter}_max_${suffix}`],
      },
      { ...OWN, values: series[`${letter}_own_${suffix}`] },
      { ...ASKED, label: "Set point", values: series[`${letter}_set_${suffix}`] },
      { ...REAL, label: POINTS.real, values: series[`${letter}_${suffix}`] },
    ],
  }));
}
