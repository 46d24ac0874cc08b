// The page of a run.

/** A line, or a band where a slot holds several positions. */
function positionChart({ name, steps, low, high }) {
  const series = low.every((position, slot) => position === high[slot])
    ? { colour: BLUE, label: "Position", values: low }
    : { colour: BLUE, fill: 0.25, label: "Lowest to highest position", low, high };
  const title = `${name}: ${number(steps)} ${steps === 1 ? "step" : "steps"}`;
  return { title, unit: "position", whole: true, series: [series] };
}

const PHASE_STYLES = [
  { colour: BLUE },
  { colour: VERMILION, dash: "7 4" },
  { colour: GREEN, dash: "2 3" },
];

function phaseChart(title, column, phases) {
  const series = phases.map((phase) => ({
    ...(PHASE_STYLES[phase.number - 1] ?? { colour: GREY }),
    label: `Phase ${phase.number}`,
    values: phase[column],
  }));
  return { title, unit: "pu", series };
}

function infeedCharts(infeed) {
  const chart = (letter, unit, planned, real) => ({
    title: `${infeed.name}: ${letter}`,
    unit,
    series: [
      { colour: SKY, width: 4, opacity: 0.7, label: "Planned by the TSO", values: planned },
      { ...REAL, label: POINTS.real, values: real },
    ],
  });
  return [
    chart("P", "MW", infeed.p_set_mw, infeed.p_mw),
    chart("Q", "Mvar", infeed.q_set_mvar, infeed.q_mvar),
  ];
}

const costs = (series) => [
  { colour: SKY, width: 4, opacity: 0.7, label: "Promised", values: series.promised_cost_per_h },
  { ...REAL, label: "Incurred", values: series.real_cost_per_h },
];

const slackCharts = (system) => [
  {
    title: "Slack in the transmission grid",
    unit: "MW, Mvar",
    fromZero: true,
    series: [
      { colour: BLUE, label: "Active", values: system.slack_mw },
      { colour: ORANGE, dash: "5 3", label: "Reactive", values: system.slack_mvar },
    ],
  },
  {
    title: "Penalty for slack",
    unit: "cost/h",
    fromZero: true,
    series: [{ colour: BLUE, label: "On top of the operating cost", values: system.penalty_per_h }],
  },
];

/** Of all a DSO's stores of one kind. */
const storeCharts = ({ name, energy, bounds, low, high, energy_mwh, p_mw }) => [
  {
    title: `${name}: ${energy.toLowerCase()}`,
    unit: "MWh",
    fromZero: true,
    series: [
      { ...BAND, label: bounds, low, high },
      { colour: BLUE, label: "At the interval's end", values: energy_mwh },
    ],
  },
  {
    title: `${name}: power`,
    unit: "MW",
    fromZero: true,
    series: [{ colour: BLUE, label: "Drawn from the grid", values: p_mw }],
  },
];

/** With many DSOs, the page leads with their sum. */
function wholeCharts(whole, system) {
  const summed = (chart) => ({ ...chart, title: `${chart.title}s, summed` });
  const cost = { title: "The operating cost", unit: "cost/h", series: costs(system) };
  return { "The whole system": [...bandCharts(whole).map(summed), cost] };
}

function runCharts({ name, series: own, controls, phases, infeeds, stores }, system) {
  const line = (label, values, style = {}) => ({ colour: BLUE, label, values, ...style });
  const second = { colour: ORANGE, dash: "5 3" };
  return {
    [`P and Q over time: ${name}`]: bandCharts(own),
    [`At each infeed: ${name}`]: infeeds.flatMap(infeedCharts),
    [`Controls: ${name}`]: controls.map(positionChart),
    Costs: [
      { title: "The system's operating cost", unit: "cost/h", series: costs(system) },
      {
        title: "Operating cost above the promised",
        unit: "cost/h",
        fromZero: true,
        series: [
          line("In all", system.unforeseen_cost_per_h),
          line("Of which redispatch", system.redispatch_cost_per_h, second),
        ],
      },
      ...(system.penalty_per_h?.some(Boolean) ? slackCharts(system) : []),
      { title: `The own cost of ${name}`, unit: "cost/h", fromZero: true, series: costs(own) },
      {
        title: `The transmission bus of ${name}`,
        unit: "cost/MWh",
        series: [line("Nodal price", own.price_per_mwh)],
      },
    ],
    [`Stores: ${name}`]: stores.flatMap(storeCharts),
    [`Inside the feeder: ${name}`]: [
      {
        title: "Voltage",
        unit: "pu",
        series: [
          { ...BAND, label: "Lowest to highest bus", low: own.vm_min_pu, high: own.vm_max_pu },
        ],
      },
      {
        title: "Loading",
        unit: "% of limit",
        fromZero: true,
        series: [
          line(
            "Most loaded branch",
            own.max_loading_percent?.some((value) => value > 0.01) ? own.max_loading_percent : null,
          ),
        ],
      },
    ],
    [`By phase: ${name}`]: [
      phaseChart("Lowest voltage", "vm_min_pu", phases),
      phaseChart("Highest voltage", "vm_max_pu", phases),
      {
        title: "Voltage unbalance",
        unit: "%",
        fromZero: true,
        series: [line("Worst bus", own.max_unbalance_percent)],
      },
    ],
    "Computing time": [
      {
        title: name,
        unit: "ms",
        fromZero: true,
        series: [
          line("Region", milliseconds(own.region_seconds)),
          line("Disaggregation and power flow", milliseconds(own.delivery_seconds), second),
        ],
      },
      {
        title: "The whole system",
        unit: "ms",
        fromZero: true,
        series: [
          line("Whole interval", milliseconds(system.seconds)),
          line("Dispatch", milliseconds(system.dispatch_seconds), second),
        ],
      },
    ],
  };
}

function showRun({ timeline, tracks, system, whole }) {
  const dso = chooser("dso", "DSO", showTrack);
  const slider = timeSlider(showSlot);
  const plane = planeSection();
  const problems = html("div", { id: "problems" }),
    chartArea = html("div");
  let charts, ranges;
  const lead = whole && chartSections(wholeCharts(whole, system), timeline, slider.move);
  lead?.placeIn(document.getElementById("whole"));

  function showTrack() {
    const { series, frames } = tracks[dso.index];
    ranges = planeExtent(frames);
    refill(problems, problemRows({ ...series, ...system }, slider));
    charts = chartSections(runCharts(tracks[dso.index], system), timeline, slider.move);
    charts.placeIn(chartArea);
    showSlot();
  }

  function showSlot() {
    const frame = tracks[dso.index].frames[slider.slot];
    slider.name(frame.time);
    plane.showFrame(frame, ranges);
    charts.choose(slider.slot);
    lead?.choose(slider.slot);
  }

  refill(
    document.getElementById("explorer"),
    controlBar(dso.element, slider.elements),
    problems,
    plane.element,
    chartArea,
  );
  const hasProblems = ({ series }) =>
    Object.keys(PROBLEMS).some((kind) => series[kind]?.some(Boolean));
  dso.offer(tracks.map((track) => track.name + (hasProblems(track) ? " (has problems)" : "")));
  slider.set(timeline.times.length, Math.floor(timeline.times.length / 2));
  showTrack();
}

if (DATA.tracks) showRun(DATA);
