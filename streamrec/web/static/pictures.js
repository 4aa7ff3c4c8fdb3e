// The card of recurrence pictures, for the moment at the right edge of the traces.

import { watch } from "./api.js";
import { choice, el, setText } from "./dom.js";
import { plural, streamTime } from "./format.js";
import { drawCoupling, drawOrder, drawRecurrence, drawStructure } from "./plots.js";

const PICTURES = {
  order: {
    title: "Order recurrence",
    draw: drawOrder,
    about: (_, { channel, partner }) =>
      `${channel} with ${partner ?? "its own past"}. Horizontal bands mean a steady rhythm.`,
  },
  recurrence: {
    title: "Recurrence plot",
    draw: drawRecurrence,
    about: (_, { channel }) => `${channel}. Diagonal lines mean waves that repeat.`,
  },
  coupling: {
    title: "Coupling, ρπ",
    draw: drawCoupling,
    about: ({ labels, of }) =>
      labels.length < of ? `The first ${labels.length} channels.` : "Strong colour means channels in step.",
  },
  structure: {
    title: "Recurrence structure",
    draw: drawStructure,
    about: ({ alphabet_size, words, lempel_ziv }, { channel }) =>
      `${channel}. Each colour is a state that recurs, and grey is transient: ` +
      `${plural(alphabet_size, "symbol")}, ${plural(words, "word")}, Lempel-Ziv ${lempel_ziv}.`,
  },
};

function figure(name, { title, draw, about }) {
  const canvas = el("canvas", { role: "img", "aria-label": title });
  const words = el("span.muted");
  const element = el(
    `figure.${name}`,
    { hidden: "" },
    el("figcaption", {}, el("b", {}, title), words),
    canvas,
  );
  return {
    name,
    element,
    update(data) {
      const picture = data[name];
      if (!picture) return;
      setText(words, picture.reason ?? about(picture, data));
      canvas.style.visibility = picture.reason ? "hidden" : "";
      if (!picture.reason) draw(canvas, picture);
    },
  };
}

export function picturesCard(view, signal) {
  let partner = null;
  const figures = Object.entries(PICTURES).map(([name, picture]) => figure(name, picture));
  const [moment, failure] = [el("span.muted"), el("p.muted")];
  const against = choice("Compare with", (label) => (partner = label || null));
  const head = el("div.card-head", {}, el("h2", {}, "Recurrence ", moment), against.element);
  const grid = el("div.grid", {}, ...figures.map((figure) => figure.element));
  const element = el("section.card.pictures", {}, head, grid, failure);
  against.element.hidden = true;

  view.addEventListener("change", () =>
    element.classList.toggle("out-of-date", Boolean(view.frozen) && view.following),
  );
  watch(element, signal, {
    // The width is no matter to the server, but a new one needs a new drawing.
    url: () =>
      view.address("pictures", {
        end: view.end,
        channel: view.channel ?? view.suggested,
        partner,
        width: innerWidth,
      }),
    everyMs: () => view.everyMs(1000),
    show(data) {
      const others = data.channels.filter((label) => label !== data.channel);
      against.element.hidden = !others.length;
      against.show([["", "Its own past"], ...others.map((label) => [label, label])], data.partner ?? "");
      setText(moment, `at ${streamTime(data.end_s)}`);
      setText(failure, "");
      // All take their places before any is measured for drawing.
      for (const { name, element } of figures) element.hidden = !data[name];
      for (const figure of figures) figure.update(data);
    },
    fail: (error) => setText(failure, error.message),
  });
  return element;
}
