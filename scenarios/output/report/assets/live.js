// The live view: it asks `quickflex listen` for news twice a second.

/** Series as intervals.csv would have them, for the charts of P and Q. */
function liveSeries(frames) {
  const series = {};
  [
    ["p", "mw"],
    ["q", "mvar"],
  ].forEach(([letter, unit], axis) => {
    const ranges = frames.map((frame) =>
      extent(offeredPoints(frame).map((point) => point[axis])),
    );
    const columns = {
      [`${letter}_min_${unit}`]: ranges.map((range) => range?.[0]),
      [`${letter}_max_${unit}`]: ranges.map((range) => range?.[1]),
      [`${letter}_own_${unit}`]: frames.map((frame) => frame.own?.[axis]),
      [`${letter}_${unit}`]: frames.map((frame) => frame.real?.[axis]),
    };
    for (const [name, values] of Object.entries(columns)) if (extent(values)) series[name] = values;
  });
  return series;
}

function showLive() {
  const status = document.getElementById("status");
  const dso = chooser("dso", "DSO", showTrack);
  const follow = html("input", { type: "checkbox", id: "follow", checked: "", change: showTrack });
  const slider = timeSlider(() => {
    follow.checked = slider.slot === frames.length - 1;
    showSlot();
  });
  const plane = planeSection();
  const problems = html("div", { id: "problems" }),
    chartArea = html("div");
  const explorer = refill(
    document.getElementById("explorer"),
    controlBar(dso.element, slider.elements, html("label", {}, follow, "Follow the latest")),
    problems,
    plane.element,
    chartArea,
  );
  const kept = new Map(); // by DSO and time, the oldest first
  const runs = new Map();
  let names = [],
    frames = [],
    ranges,
    charts,
    shownTime,
    last = { view: "", serial: 0 };

  function showTrack() {
    frames = [...kept.values()]
      .filter((frame) => frame.dso === names[dso.index])
      .sort((a, b) => a.time - b.time);
    const { time, span } = frames.at(-1);
    const timeline = { times: frames.map((frame) => frame.time), span, end: time + span };
    ranges = planeExtent(frames);
    slider.set(frames.length, follow.checked ? frames.length - 1 : slotAt(timeline, shownTime));
    refill(
      problems,
      problemRows({ no_region: frames.map((frame) => +!frame.hull.length) }, slider),
    );
    charts = chartSections(
      { "P and Q over time": bandCharts(liveSeries(frames)) },
      timeline,
      slider.move,
    );
    charts.placeIn(chartArea);
    showSlot();
  }

  function showSlot() {
    slider.name((shownTime = frames[slider.slot].time));
    plane.showFrame(frames[slider.slot], ranges);
    charts.choose(slider.slot);
  }

  function keep(frame) {
    // A publisher that starts again from an earlier time replaces what it had sent from there on.
    if (frame.run !== runs.get(frame.dso)) {
      for (const [key, old] of kept)
        if (old.dso === frame.dso && old.time >= frame.time) kept.delete(key);
    }
    runs.set(frame.dso, frame.run);
    kept.set(`${frame.dso}/${frame.time}`, frame);
  }

  function take(news) {
    if (news.view !== last.view) kept.clear();
    last = news;
    news.frames.forEach(keep);
    for (const key of kept.keys()) if (kept.size > news.kept) kept.delete(key);
    explorer.hidden = !kept.size;
    if (!news.frames.length) return;
    const heard = [...new Set([...kept.values()].map((frame) => frame.dso))].sort();
    if (heard.join("/") !== names.join("/")) dso.offer((names = heard));
    showTrack();
  }

  function tell(text, isTrouble) {
    if (status.textContent !== text) status.textContent = text;
    status.className = isTrouble ? "warning" : "";
  }

  async function poll() {
    const news = await fetch(`news?view=${last.view}&after=${last.serial}`)
      .then((reply) => reply.json())
      .catch(() => null);
    setTimeout(poll, 500);
    if (!news) return tell("quickflex listen has ended. This is what it sent last.", true);
    take(news);
    const states = Object.entries(news.states).filter(([, state]) => state !== "unknown");
    const words = states.map(([name, state]) => `${name}: ${state}`).join(" · ");
    tell(
      kept.size ? words : "Waiting for the first region.",
      states.some(([, state]) => state === "silent"),
    );
  }

  explorer.hidden = true;
  poll();
}

showLive();
