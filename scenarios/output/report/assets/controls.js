// The bar that chooses the DSO and the time. It stays in view while the charts scroll.

function chooser(id, label, onChange) {
  const select = html("select", { id, change: onChange });
  const element = html("label", {}, label, select);
  return {
    element,
    get index() {
      return Math.max(select.selectedIndex, 0);
    },
    /** The choice stays, if its name is still there. */
    offer(names) {
      const before = select.value;
      refill(
        select,
        names.map((name) => html("option", { value: name }, name)),
      );
      select.selectedIndex = Math.max(names.indexOf(before), 0);
    },
  };
}

/** `onMove` is told of every move but those of `set`. */
function timeSlider(onMove) {
  const input = html("input", {
    type: "range",
    id: "time",
    min: 0,
    max: 0,
    value: 0,
    "aria-label": "Time",
    input: () => onMove(),
  });
  const label = html("output", { id: "moment", for: "time", "aria-live": "off" });
  const button = html("button", { type: "button", id: "play", click: () => play(!timer) }, "Play");
  let timer = null;

  function move(slot) {
    input.value = slot;
    onMove();
  }

  function play(on) {
    clearInterval(timer);
    button.textContent = on ? "Pause" : "Play";
    timer = on
      ? setInterval(() => (+input.value < +input.max ? move(+input.value + 1) : play(false)), 140)
      : null;
    if (on && input.value === input.max) move(0);
  }

  return {
    elements: [button, input, label],
    move,
    get slot() {
      return +input.value;
    },
    set(slots, slot) {
      input.max = slots - 1;
      input.value = slot;
    },
    name(time) {
      label.textContent = `${moment(time)} UTC`;
      input.setAttribute("aria-valuetext", label.textContent);
    },
  };
}

const controlBar = (...parts) => html("div", { class: "controls" }, parts);

const PROBLEMS = {
  no_region: "No region",
  cut_short: "Region cut short",
  no_setpoint: "Fallback",
  undelivered: "Not delivered",
  violated: "Feeder limit broken",
  uncharged: "Missed charge",
  unbalanced: "Transmission problem",
};

/** A row for each kind of problem that the series count, with a mark where it arose. */
function problemRows(series, slider) {
  return Object.entries(PROBLEMS)
    .filter(([kind]) => series[kind]?.some(Boolean))
    .map(([kind, label]) => {
      const counts = series[kind];
      const pick = (event) => {
        const box = event.currentTarget.getBoundingClientRect();
        slider.move(Math.floor(((event.clientX - box.left) / box.width) * counts.length));
      };
      const next = () => {
        const later = counts.findIndex((count, at) => count && at > slider.slot);
        slider.move(later < 0 ? counts.findIndex(Boolean) : later);
      };
      const d = counts.map((count, slot) => (count ? `M${slot},0h1v1h-1Z` : "")).join("");
      const strip = {
        viewBox: `0 0 ${counts.length} 1`,
        preserveAspectRatio: "none",
        "aria-hidden": true,
        click: pick,
      };
      const total = counts.reduce((sum, count) => sum + count, 0);
      return html(
        "div",
        { class: `problem ${kind}` },
        html("span", {}, `${label}: ${number(total)}`),
        svg("svg", strip, svg("path", { d })),
        html("button", { type: "button", "aria-label": `Next: ${label}`, click: next }, "Next"),
      );
    });
}
