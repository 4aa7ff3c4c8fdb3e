// One channel's measures over time, with their baselines and thresholds.

import { decode, watch } from "./api.js";
import { box, font, kindColour, spans, theme } from "./canvas.js";
import { choice, el, keyedList, setText } from "./dom.js";
import { number, streamTime } from "./format.js";

const HEIGHT = 118;
const SCOPES = { rule: "Main measures", rules: "All that rules use", all: "All measures" };
const NOTE = "A rule asks for a change that lasts or repeats, so a single peak raises no alert.";

function shade(plot, view) {
  const { left, top, width, height } = plot.bbox;
  const x = (t) => Math.max(left, Math.min(left + width, plot.valToPos(t, "x", true)));
  const seizures = spans(view.episodes, plot.data[0].at(-1)).filter(({ kind }) => kind.endsWith("ictal"));
  for (const { kind, onset, end } of seizures)
    box(plot.ctx, kindColour(kind), x(onset), top, x(end) - x(onset), height, 0.11);
  if (view.following) return;
  const from = x(view.end - view.seconds);
  box(
    plot.ctx,
    theme.ink,
    from,
    top + height - 3 * devicePixelRatio,
    x(view.end) - from,
    3 * devicePixelRatio,
  );
}

function options(view, ratio, onCursor) {
  const axis = {
    stroke: () => theme.muted,
    font: font(11),
    grid: { stroke: () => theme.grid, width: 1 },
    ticks: { show: false },
  };
  const line = (colour, style) => ({
    stroke: () => theme[colour],
    points: { show: false },
    width: 1.25,
    ...style,
  });
  const labels = (format) => (_, values) => values.map((value) => (value === null ? "" : format(value)));
  const isDecade = (value) => Number.isInteger(Math.log10(value));
  const decades = (_, values) =>
    values.filter(isDecade).length < 2
      ? values.map((value, i) => (i % Math.ceil(values.length / 4) ? null : value))
      : values.map((value) => (isDecade(value) ? value : null));
  return {
    width: 300,
    height: HEIGHT,
    padding: [8, 22, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    scales: {
      x: { time: false },
      y: ratio ? { distr: 3, range: (_, low, high) => uPlot.rangeLog(low ?? 1, high ?? 10, 10, false) } : {},
    },
    axes: [
      {
        ...axis,
        size: 24,
        gap: 3,
        space: 80,
        incrs: [1, 2, 5, 10, 15, 30, 60, 120, 300, 600],
        values: labels(streamTime),
      },
      {
        ...axis,
        size: 52,
        space: 24,
        values: labels(number),
        ...(ratio && { filter: decades, grid: { ...axis.grid, filter: decades } }),
      },
    ],
    series: [
      {},
      line("faint", { width: 1 }),
      line("ink", { width: 1.5 }),
      line("accent"),
      line("red", { dash: [5 * devicePixelRatio, 3 * devicePixelRatio] }),
    ],
    hooks: { drawClear: [(plot) => shade(plot, view)], setCursor: [onCursor] },
  };
}

function chart(view, signal, { name, about, ratio }) {
  const value = el("output", { "aria-live": "off" });
  const caption = el("figcaption", {}, el("b", {}, name), el("span.muted", { title: about }, about), value);
  const element = el("figure", {}, caption);
  const readOut = ({ cursor, data: [times, , values] }) => {
    const shown = view.following ? times.length - 1 : times.findLastIndex((t) => t <= view.end);
    setText(value, number(values[cursor.idx ?? shown]));
  };
  const plot = new uPlot(options(view, ratio, readOut), [[], [], [], [], []], element);
  const resizing = new ResizeObserver(() => {
    if (element.clientWidth) plot.setSize({ width: element.clientWidth, height: HEIGHT });
  });
  resizing.observe(element);
  view.addEventListener("change", () => plot.data[0].length && plot.redraw(false));
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    plot.destroy();
  });
  return {
    element,
    update({ times, numbers }) {
      const all = Array.from(decode(numbers, Float32Array), (v) =>
        Number.isFinite(v) && (v > 0 || !ratio) ? v : null,
      );
      plot.setData([
        times,
        ...[0, 1, 2, 3].map((layer) => all.slice(layer * times.length, (layer + 1) * times.length)),
      ]);
      readOut(plot);
    },
  };
}

export function measuresCard(view, signal) {
  let scope = "rule";
  const charts = el("div.charts");
  const note = el("p.muted");
  const show = keyedList(
    charts,
    ({ name }) => name,
    (measure) => chart(view, signal, measure),
  );
  const channel = choice("Channel", (label) => view.set({ channel: label }));
  const which = choice("Show", (value) => (scope = value));
  which.show(Object.entries(SCOPES), scope);
  const lines = { value: "value", raw: "before smoothing", baseline: "baseline", threshold: "threshold" };
  const key = el("p.key", {}, ...Object.entries(lines).map(([name, words]) => el(`span.${name}`, {}, words)));
  const head = el(
    "div.card-head",
    {},
    el("h2", {}, "Measures"),
    key,
    el("div.settings", {}, channel.element, which.element),
  );
  const element = el("section.card.measures", {}, head, charts, note);

  view.addEventListener("change", () =>
    element.classList.toggle("out-of-date", Boolean(view.frozen) && view.following),
  );
  watch(element, signal, {
    url: () => view.address("measures", { channel: view.channel ?? view.suggested, scope, rule: view.rule }),
    everyMs: () => view.everyMs(1000),
    show({ channels, channel: shown, times, measures }) {
      view.channels = channels;
      key.querySelector(".raw").hidden = !measures.some(({ smoothed }) => smoothed);
      channel.element.hidden = channels.length < 2;
      channel.show(
        channels.map((label) => [label, label]),
        shown,
      );
      show(measures.map((measure) => ({ ...measure, times })));
      setText(note, measures.length ? NOTE : "No measure has been taken yet.");
    },
    fail: (error) => setText(note, error.message),
  });
  return element;
}
