// Optional sound. A browser allows it only after a click, so it is off whenever the page loads.

import { ward } from "./ward.js";

const PROLONGED = { hertz: [1175, 880, 1175, 880, 1175, 880], everyMs: 2000 };
const SEIZURE = { hertz: [880, 880, 880, 1175], everyMs: 4000 };
const BLIND = { hertz: [440, 330], everyMs: 15000 };
const NOTICE = { hertz: [660] };

function play(audio, { hertz }) {
  hertz.forEach((frequency, position) => {
    const start = audio.currentTime + 0.22 * position;
    const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.4, start, 0.01);
    volume.gain.setTargetAtTime(0, start + 0.13, 0.02);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.3);
  });
}

/** A bad signal that names no channel concerns the whole stream. */
const isBlind = ({ kind, start }) =>
  kind === "signal_lost" || (kind === "signal_bad" && start?.channels.length === 0);

/** The alarm that repeats until its cause is acknowledged or gone. */
function alarm(waiting, silent) {
  if (waiting.some(({ kind }) => kind === "prolonged")) return PROLONGED;
  if (waiting.some(({ kind }) => kind === "ictal")) return SEIZURE;
  return ward.connection === "lost" || silent || waiting.some(isBlind) ? BLIND : null;
}

export function offerSound(button) {
  let audio = null;
  let last = { alarm: null, at: 0 };
  let announced = new Set();
  // Only a monitor that falls silent while the sound is on is an alarm: one may have been retired for good.
  const heard = new Set();

  button.addEventListener("click", () => {
    heard.clear();
    audio?.close();
    audio = audio ? null : new AudioContext();
    button.setAttribute("aria-pressed", Boolean(audio));
    button.textContent = audio ? "Sound on" : "Sound off";
    if (audio) play(audio, NOTICE);
  });

  ward.follow(() => {
    const waiting = ward.episodes.filter((episode) => ward.isWaiting(episode));
    const fresh = waiting.some(({ episode }) => !announced.has(episode));
    announced = new Set(waiting.map(({ episode }) => episode));
    if (!audio) return;
    for (const { monitor, state } of ward.monitors) if (state === "online") heard.add(monitor);
    const due = alarm(
      waiting,
      ward.monitors.some(({ monitor, state }) => state !== "online" && heard.has(monitor)),
    );
    if (due && (due !== last.alarm || Date.now() - last.at >= due.everyMs)) {
      last = { alarm: due, at: Date.now() };
      play(audio, due);
    } else if (fresh) {
      play(audio, NOTICE);
    }
  });
}
