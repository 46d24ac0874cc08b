// Scales, ticks and the frame of a chart.

const MINUTE = 60e3,
  HOUR = 60 * MINUTE,
  DAY = 24 * HOUR;
const TIME_STEPS = [
  ...[1, 5, 15].map((seconds) => seconds * 1000),
  ...[1, 5, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14].map((days) => days * DAY),
];

function scale([low, high], [from, to]) {
  const place = (value) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(2);
  const value = (position) => low + ((position - from) / (to - from)) * (high - low);
  return Object.assign(place, { low, high, from, to, value });
}

/** A range with a margin. One that has no width but the solver's noise is given some. */
function padded(range, share = 0.06) {
  const [low, high] = range ?? [0, 1];
  const size = Math.max(Math.abs(low), Math.abs(high));
  const isFlat = high - low <= Math.max(1e-6 * size, 1e-6);
  const margin = isFlat ? Math.max(0.05 * size, 0.01) : share * (high - low);
  return [low - margin, high + margin];
}

/** [value, label] at round numbers, about `pixels` apart, and no closer than `leastStep`. */
function numberTicks(axis, pixels, leastStep = 0) {
  const rough = (axis.high - axis.low) / Math.max(Math.abs(axis.to - axis.from) / pixels, 2.5);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const factor = [1, 2, 5, 10].find((each) => each * unit >= 0.8 * rough);
  const step = Math.max(factor * unit, leastStep);
  const decimals = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 9);
  const ticks = [];
  for (let count = Math.ceil(axis.low / step); count * step <= axis.high; count++) {
    ticks.push([count * step, fixed(count * step, decimals)]);
  }
  return ticks;
}

function timeTicks(axis) {
  const rough = (axis.high - axis.low) / Math.max((axis.to - axis.from) / 62, 2);
  const date = (time, parts) =>
    new Date(time).toLocaleString("en-GB", { timeZone: "UTC", ...parts });
  const step = TIME_STEPS.find((each) => each >= rough);
  const ticks = [];
  if (step) {
    for (let time = Math.ceil(axis.low / step) * step; time <= axis.high; time += step) {
      const isDate = time % DAY === 0;
      ticks.push([
        time,
        isDate ? date(time, { day: "numeric", month: "short" }) : moment(time).slice(11),
      ]);
    }
    return ticks;
  }
  const months =
    [1, 2, 3, 6].find((n) => n * 30 * DAY >= rough) ?? 12 * Math.ceil(rough / 365 / DAY);
  const year = new Date(axis.low).getUTCFullYear();
  for (let month = 0, time; (time = Date.UTC(year, month)) <= axis.high; month += months) {
    const parts = month % 12 ? { month: "short" } : { year: "numeric" };
    if (time >= axis.low) ticks.push([time, date(time, parts)]);
  }
  return ticks;
}

/** Grid lines, tick labels and the two titles. */
function axesFrame(x, xTicks, xTitle, y, yTicks, yTitle) {
  const line = (d, value) => svg("path", { d, class: value === 0 ? "zero" : "grid" });
  const middle = (axis) => (axis.from + axis.to) / 2;
  const turned = `translate(13,${middle(y)}) rotate(-90)`;
  return svg(
    "g",
    {},
    xTicks.map(([value, label]) => [
      line(`M${x(value)},${y.from}V${y.to}`, value),
      svg("text", { x: x(value), y: y.from + 16, "text-anchor": "middle" }, label),
    ]),
    yTicks.map(([value, label]) => [
      line(`M${x.from},${y(value)}H${x.to}`, value),
      svg("text", { x: x.from - 6, y: y(value) + 4, "text-anchor": "end" }, label),
    ]),
    xTitle && svg("text", { x: middle(x), y: y.from + 34, class: "title" }, xTitle),
    yTitle && svg("text", { transform: turned, class: "title" }, yTitle),
  );
}

/** The room that a vertical axis needs for its labels. */
const labelRoom = (ticks) => 12 + 7 * Math.max(...ticks.map(([, label]) => label.length), 0);
