// What must be seen from every page, and in the tab's title: a lost connection, and trouble with other subjects.

import { el, keyedList } from "./dom.js";
import { clockTime } from "./format.js";
import { streamLink } from "./links.js";
import { STATES } from "./states.js";
import { ward } from "./ward.js";

const names = (streams) =>
  streams
    .slice(0, 4)
    .map(({ name }) => name)
    .join(", ") + (streams.length > 4 ? ` and ${streams.length - 4} more` : "");

function banners(place) {
  if (ward.connection === "lost") {
    const since = ward.heardAt ? ` since ${clockTime(ward.heardAt)}` : "";
    return [
      {
        kind: "lost",
        text: `No connection to the monitor${since}. Nothing on this page is live. Trying again…`,
      },
    ];
  }
  const here = ({ name, monitor }) => name === place.stream && (place.monitor ?? monitor) === monitor;
  const others = ward.streams.filter((stream) => !here(stream));
  const seizing = others.filter(({ state }) => state === "ictal");
  const blind = others.filter(({ state, impaired }) => impaired || state === "no_signal" || state === "unknown");
  const link = ([first, second]) => (second ? "#/" : streamLink(first.name, first.monitor));
  const where = place.page === "stream" ? " in another subject" : place.page ? " now" : "";
  const found = ward.problems.map((text) => ({ kind: "problem", text }));
  // The overview's tiles say it themselves, unless there are so many that one can be out of sight.
  if (seizing.length && (place.page || others.length > 6)) {
    const prolonged = seizing.filter(({ name }) => ward.isProlonged(name));
    found.unshift({
      kind: "seizure",
      text: `Possible seizure${where}: ${names(seizing)}${prolonged.length ? `. Prolonged: ${names(prolonged)}` : ""}`,
      href: link(seizing),
    });
  }
  if (blind.length && place.page) {
    found.push({ kind: "problem", text: `Not being watched: ${names(blind)}`, href: link(blind) });
  }
  return found;
}

function title() {
  if (ward.connection === "lost") return "No connection · streamrec";
  const states = new Set(ward.streams.map(({ state }) => state));
  const worst = Object.keys(STATES).find((state) => states.has(state));
  return worst && worst !== "normal" ? `${STATES[worst].word} · streamrec` : "streamrec";
}

export function showBanners(parent, place, signal) {
  parent.replaceChildren();
  const show = keyedList(
    parent,
    ({ text }) => text,
    ({ kind, text, href }) => ({
      element: href ? el(`a.banner.${kind}`, { href }, text) : el(`p.banner.${kind}`, {}, text),
    }),
  );
  ward.follow(() => {
    show(banners(place));
    document.title = title();
  }, signal);
}
