// The layout of a page of signal.

import { el } from "./dom.js";
import { measuresCard } from "./measures.js";
import { picturesCard } from "./pictures.js";
import { tracesCard } from "./traces.js";

/** `side` are the cards that stand beside the traces. */
export function viewer(view, signal, side) {
  const [traces, ...below] = [tracesCard, measuresCard, picturesCard].map((card) => card(view, signal));
  return el("div.viewer", {}, traces, el("div.stack", {}, ...side), ...below);
}
