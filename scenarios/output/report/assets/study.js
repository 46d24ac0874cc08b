// The page of a study: the cases that share their conditions, overlaid.

const COLOURS = [BLUE, VERMILION, GREEN, PURPLE, ORANGE, INK, SKY];
const DASHES = [null, "7 4", "2 3", "10 3 2 3"];
const MOST_AT_FIRST = 6;

const caseStyle = ({ style }) => ({
  colour: COLOURS[style % COLOURS.length],
  dash: DASHES[style % DASHES.length],
});

/** `shown` are the cases, each with the chosen DSO's `series`. */
function studyCharts(name, shown) {
  const chart = (title, unit, values, fromZero = true) => ({
    title,
    unit,
    fromZero,
    series: shown.map((each) => ({ ...caseStyle(each), label: each.label, values: values(each) })),
  });
  const range = (title, unit, low, high) => ({
    title,
    unit,
    series: shown.map((each) => ({
      ...caseStyle(each),
      label: each.label,
      fill: 0.04,
      edge: 1.75,
      low: each.series[low],
      high: each.series[high],
    })),
  });
  return {
    [`P and Q over time: ${name}`]: [
      range("The offered range of P", "MW", "p_min_mw", "p_max_mw"),
      range("The offered range of Q", "Mvar", "q_min_mvar", "q_max_mvar"),
      chart("Delivered P", "MW", ({ series }) => series.p_mw, false),
      chart("Shortfall against the set point", "MVA", ({ series }) => series.shortfall_mva),
    ],
    Costs: [
      chart("The system's operating cost", "cost/h", ({ system }) => system.real_cost_per_h, false),
      chart("Of which above the promised", "cost/h", ({ system }) => system.unforeseen_cost_per_h),
      ...(shown.some(({ system }) => system.penalty_per_h?.some(Boolean))
        ? [chart("Penalty for slack, on top", "cost/h", ({ system }) => system.penalty_per_h)]
        : []),
    ],
    [`Stores: ${name}`]: (shown[0]?.stores ?? []).flatMap(({ name: kind, energy }) => {
      const own = ({ stores }) => stores.find((each) => each.name === kind);
      return [
        chart(`${kind}: ${energy.toLowerCase()}`, "MWh", (each) => own(each)?.energy_mwh),
        chart(`${kind}: power`, "MW", (each) => own(each)?.p_mw),
      ];
    }),
    [`Inside the feeder: ${name}`]: [
      chart("Lowest voltage of any bus or phase", "pu", ({ series }) => series.vm_min_pu, false),
      chart("Highest voltage of any bus or phase", "pu", ({ series }) => series.vm_max_pu, false),
    ],
    "Computing time": [
      chart(`The region of ${name}`, "ms", ({ series }) => milliseconds(series.region_seconds)),
      chart("The whole interval", "ms", ({ system }) => milliseconds(system.seconds)),
    ],
  };
}

/** Of each case only what it offered, and where the TSO's request led. */
function caseLayer(each, frame) {
  const style = { ...caseStyle(each), width: 2, fill: 0.04 };
  return {
    label: each.label,
    frame: { ...frame, own: null },
    [frame.firm ? "firm" : "hull"]: style,
    marks: style.colour,
  };
}

function showStudy({ groups }) {
  const conditions = chooser("conditions", "Conditions", showGroup);
  const dso = chooser("dso", "DSO", showCases);
  const slider = timeSlider(showSlot);
  const plane = planeSection();
  const chartArea = html("div");
  const wanted = new Map(); // by label, so that a choice outlasts a change of conditions
  let group, cases, charts, ranges;

  function showGroup() {
    const slots = (group = groups[conditions.index]).timeline.times.length;
    slider.set(slots, cases ? slider.slot : Math.floor(slots / 2));
    dso.offer(group.cases[0].tracks.map(({ name }) => name));
    showCases();
  }

  function showCases() {
    cases = group.cases.map((each, place) => {
      const toggle = ({ target }) => {
        wanted.set(each.label, target.checked);
        showCharts();
      };
      const box = html("input", { type: "checkbox", change: toggle });
      box.checked = wanted.get(each.label) ?? place < MOST_AT_FIRST;
      return { ...each, ...each.tracks[dso.index], box, words: html("dd") };
    });
    refill(
      plane.side,
      html(
        "dl",
        { class: "facts" },
        cases.map((each) =>
          html(
            "div",
            {},
            html(
              "dt",
              {},
              html("label", {}, each.box, swatch({ ...caseStyle(each), width: 2 }), each.label),
            ),
            each.words,
          ),
        ),
      ),
      legend(["set", "real"].map((kind) => [markerIcon(kind, GREY), POINTS[kind]])),
    );
    showCharts();
  }

  function showCharts() {
    const shown = cases.filter(({ box }) => box.checked);
    ranges = planeExtent(shown.flatMap(({ frames }) => frames));
    charts = chartSections(studyCharts(cases[0].name, shown), group.timeline, slider.move);
    charts.placeIn(chartArea);
    showSlot();
  }

  function showSlot() {
    for (const { frames, words } of cases) {
      const frame = frames[slider.slot];
      const area = frame.hull.length ? [`${number(frame.offered_area)} MW·Mvar`] : [];
      refill(
        words,
        area,
        frameProblems(frame).map((text) => html("div", { class: "bad" }, text)),
      );
    }
    const shown = cases.filter(({ box }) => box.checked);
    slider.name(cases[0].frames[slider.slot].time);
    plane.show(
      shown.map((each) => caseLayer(each, each.frames[slider.slot])),
      ranges,
    );
    charts.choose(slider.slot);
  }

  const bar = controlBar(groups.length > 1 && conditions.element, dso.element, slider.elements);
  refill(document.getElementById("explorer"), bar, plane.element, chartArea);
  conditions.offer(groups.map(({ name }) => name));
  showGroup();
}

if (DATA.groups.length) showStudy(DATA);
