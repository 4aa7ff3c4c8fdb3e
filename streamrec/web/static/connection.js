// The live connection. It counts as lost when it closes, and also when it only falls silent.

import { request } from "./api.js";
import { ward } from "./ward.js";

const SILENT_AFTER_MS = 5000;
const RETRY_MS = 1000;

export function connect() {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/view/live`);
  let heardAt = Date.now();
  let opened = false;
  let dropped = false;
  // Events that come while the list of episodes loads are applied after it.
  let queue = Promise.resolve();

  const handlers = {
    reset: async () => ward.setEpisodes((await request("/api/episodes")).episodes),
    status: (status) => ward.setStatus(status),
    episode: (episode) => ward.setEpisode(episode),
  };

  async function handle({ event, data }) {
    if (dropped) return;
    heardAt = Date.now();
    await handlers[event]?.(data);
  }

  function drop() {
    if (dropped) return;
    dropped = true;
    clearInterval(watchdog);
    socket.close();
    ward.setLost();
    // A socket cannot tell why it was refused. A request can, and leads to the sign-in page.
    if (!opened) request("/api/status").catch(() => {});
    setTimeout(connect, RETRY_MS);
  }

  const watchdog = setInterval(() => Date.now() - heardAt > SILENT_AFTER_MS && drop(), 500);
  socket.onopen = () => (opened = true);
  socket.onclose = drop;
  socket.onmessage = (message) => (queue = queue.then(() => handle(JSON.parse(message.data))).catch(drop));
}
