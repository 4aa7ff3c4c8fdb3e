// The word and the icon of each state and each kind of alert.

const RING = "M12 2.5a9.5 9.5 0 1 0 0 19a9.5 9.5 0 0 0 0-19";

/** The most urgent first. */
export const STATES = {
  ictal: { word: "Ictal", hint: "Possible seizure", path: "M8 2h8l6 6v8l-6 6H8l-6-6V8zM12 7v6M12 17v.1" },
  no_signal: { word: "No signal", path: `${RING}M5.3 5.3l13.4 13.4` },
  unknown: { word: "Unknown", path: `${RING}M9.2 9.5a2.8 2.8 0 1 1 4 2.5q-1.2.6-1.2 1.7M12 17.2v.1` },
  preictal: { word: "Pre-ictal", hint: "Experimental warning", path: "M12 3l10 18H2zM12 10v4M12 17.5v.1" },
  bad_signal: { word: "Bad signal", path: "M2 12h3l2-7 3 14 1.5-7M15 8.5l7 7M22 8.5l-7 7" },
  warming_up: { word: "Warming up", path: "M5 3h14M5 21h14M7 3v4l10 10v4M17 3v4L7 17v4" },
  normal: { word: "Normal", path: `${RING}M7.5 12.3l3 3 6-6.3` },
};

/** `state` is the one that a stream shows during an episode of the kind. */
const KINDS = {
  ictal: { word: "Seizure alert", state: "ictal" },
  prolonged: { word: "Prolonged seizure", state: "ictal" },
  // An early detection changes no state. It borrows the icon.
  early: { word: "Early detection", state: "preictal" },
  preictal: { word: "Pre-ictal warning", state: "preictal" },
  signal_lost: { word: "Signal lost", state: "no_signal" },
  signal_bad: { word: "Bad signal", state: "bad_signal" },
  overload: { word: "Overload", state: "bad_signal" },
};

/** A kind from a later release is shown under its own name. */
export const kindOf = (kind) =>
  Object.hasOwn(KINDS, kind)
    ? KINDS[kind]
    : { word: kind[0].toUpperCase() + kind.slice(1).replaceAll("_", " "), state: "unknown" };

export const isSeizureKind = ({ kind }) => ["ictal", "prolonged", "early", "preictal"].includes(kind);

export function icon(state) {
  const [svg, path] = ["svg", "path"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag),
  );
  svg.setAttribute("class", "icon");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  path.setAttribute("d", STATES[state].path);
  svg.append(path);
  return svg;
}
