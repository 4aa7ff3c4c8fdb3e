// Starts the connection, and shows the page that the address names.

import { alertPage } from "./alert_page.js";
import { showBanners } from "./banners.js";
import { connect } from "./connection.js";
import { el } from "./dom.js";
import { currentPlace } from "./links.js";
import { overviewPage } from "./overview_page.js";
import { offerSound } from "./sound.js";
import { streamPage } from "./stream_page.js";

const PAGES = new Map([
  ["stream", streamPage],
  ["alert", alertPage],
]);
const main = document.getElementById("page");
let leaving = new AbortController();

/** `steps` are `[words, link]` pairs; the last has no link. */
function setTrail(...steps) {
  const parts = steps.map(([words, href]) => el("span", {}, href ? el("a", { href }, words) : words));
  document.getElementById("trail").replaceChildren(...parts);
}

function showPage() {
  leaving.abort();
  leaving = new AbortController();
  const place = currentPlace();
  main.replaceChildren((PAGES.get(place.page) ?? overviewPage)(place, leaving.signal, setTrail));
  showBanners(document.getElementById("banners"), place, leaving.signal);
}

addEventListener("hashchange", () => {
  showPage();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
new ResizeObserver(([{ target }]) =>
  main.style.setProperty("--top-height", `${target.offsetHeight}px`),
).observe(document.querySelector(".top"));
offerSound(document.getElementById("sound"));
showPage();
connect();
