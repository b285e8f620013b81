// Starts the page that the address names, and keeps it up to date.

import { explain, get, Refusal } from "./api.js";
import { h, show } from "./dom.js";
import { moment, setZone, whole } from "./format.js";

const POLL_SECONDS = 2;
const name = location.pathname.split("/").pop() || "fleet";
const [banner, clock, count] = ["banner", "clock", "alert-count"].map((id) => document.getElementById(id));
let plant, page, started, shown, drawing, again, failure;

for (const link of document.querySelectorAll("nav a")) {
  if (link.pathname === location.pathname) link.setAttribute("aria-current", "page");
}

/** One at a time, so that a slow answer never overwrites a newer one. */
function redraw() {
  again = true;
  drawing ??= (async () => {
    while (again) {
      again = false;
      failure = await page.draw().then(() => null, (error) => error);
    }
    drawing = null;
    if (failure && !(failure instanceof Refusal) && !isSilence(failure)) console.error(failure);
  })();
  return drawing;
}

const isSilence = (error) => error.name === "TimeoutError" || /fetch|network|load failed/i.test(error.message);

function warn(troubles, outdated) {
  banner.hidden = !troubles.length;
  show(banner, troubles.map((text) => h("p", `▲ ${text}`)));
  document.body.classList.toggle("outdated", outdated);
}

async function poll() {
  try {
    const pulse = await get("pulse", {}, 10);
    // A restart may have brought other settings, or another version.
    if (started && started !== pulse.started) return location.reload();
    if (!page) {
      plant = await get("plant");
      setZone(plant.timezone);
      page = (await import(`./${name}.js`)).start(document.querySelector("main"), plant, redraw);
      document.title = `${page.title} · wearline`;
      started = pulse.started;
    }
    if (pulse.revision !== shown || page.restless || failure) await redraw();
    shown = pulse.revision;
    const by = plant.clock === "events" ? ", the latest event" : "";
    if (!failure) clock.textContent = pulse.time ? `As of ${moment(pulse.time)} ${plant.timezone}${by}` : "";
    count.hidden = !pulse.alerts_unhandled;
    count.textContent = whole(pulse.alerts_unhandled);
    warn([...pulse.troubles, ...(failure ? [explain(failure)] : [])], Boolean(failure));
  } catch (error) {
    warn([`${explain(error)} What you see may be out of date.`], true);
  }
  setTimeout(poll, 1000 * POLL_SECONDS);
}

poll();
