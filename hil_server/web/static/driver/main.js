// The driver's page: joins the link, the phone's GPS, the voice and the screen.

import { nowS } from "./clock.js";
import { Gps } from "./gps.js";
import { Guidance } from "./guidance.js";
import { Link, manifestPath } from "./link.js";
import { draw, element, mark, reveal, write } from "./screen.js";
import { Voice } from "./voice.js";
import { Wake } from "./wake.js";
import { GPS, MAY_SLEEP, STATES } from "./wording.js";

const REFRESH_MS = 100;
const HINT_S = 15;
const FIRST_ANSWER_S = 3; // After the page comes into view, silence is no fault for this long.

/** Storage can be forbidden or full, and the page works without. @param {() => unknown} use */
function withStorage(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

/** @param {string} key @param {boolean} otherwise */
function recall(key, otherwise) {
  const stored = withStorage(() => localStorage.getItem(`driver.${key}`));
  return stored === null ? otherwise : stored === "true";
}

const settings = {
  mph: recall("mph", false),
  night: recall("night", matchMedia("(prefers-color-scheme: dark)").matches),
  voice: recall("voice", false),
};
const link = new Link(refresh);
const gps = new Gps((sample) => link.latest?.needs_position && link.submit(sample));
const guidance = new Guidance();
const voice = new Voice();
const wake = new Wake();
let started = false;
let tappedS = -Infinity;
let connectingUntilS = nowS() + FIRST_ANSWER_S;

function refresh() {
  const atS = nowS();
  const display = document.hidden ? null : link.current();
  if (display) connectingUntilS = 0;
  const without = document.hidden ? "paused" : atS < connectingUntilS ? "connecting" : "link_lost";
  const state = link.ending ?? display?.state ?? without;
  const guide = guidance.update(display, settings.mph, atS);
  draw(state, guide, settings.mph);
  drawControls(Boolean(display?.needs_position) && state !== "over");
  if (settings.voice) voice.update(guide, STATES[state][2], atS);
}

/** @param {boolean} needsPosition */
function drawControls(needsPosition) {
  const [label, remedy] = GPS[gps.status];
  const notice = (needsPosition && remedy) || (wake.failed && nowS() - tappedS < HINT_S ? MAY_SLEEP : "");
  const wantsTap = tappedS < 0 && (!started || wake.failed || (settings.voice && voice.blocked));
  write("name", link.latest?.name ?? "Speed advice");
  write("gps", needsPosition ? label : "");
  write("notice", notice);
  reveal("notice", notice);
  reveal("start", !link.ending && (wantsTap || (needsPosition && gps.status === "denied")));
  write("units", settings.mph ? "mph" : "km/h");
  write("theme", settings.night ? "Night" : "Day");
  write("voice", settings.voice ? "Voice on" : "Voice off");
  mark(document.documentElement, "data-theme", settings.night ? "night" : "day");
}

function keepUp() {
  refresh(); // First, so that no fault below can leave a number standing.
  link.keepUp();
  wake.keepUp(started && !link.ending && !document.hidden);
  if (link.ending) gps.stop();
  else if (!document.hidden) gps.keepUp();
}

function start() {
  started = true;
  // For this tab only: a link opened later, say in the pits, must not send its position unasked.
  withStorage(() => sessionStorage.setItem("driver.started", "true"));
  gps.start();
  wake.request();
}

function resume() {
  connectingUntilS = nowS() + FIRST_ANSWER_S;
  link.distrustClock();
  if (started && !document.hidden && !link.ending && gps.status !== "denied") start();
  keepUp();
}

/** After a reload, goes on without a tap unless that would put a question over the advice. */
async function followPermission() {
  const wasStarted = withStorage(() => sessionStorage.getItem("driver.started"));
  const permission = await navigator.permissions?.query({ name: "geolocation" }).catch(() => null);
  if (wasStarted && permission?.state !== "prompt") start();
  permission?.addEventListener("change", () => started && permission.state === "granted" && gps.start());
}

/** @param {string} id @param {keyof typeof settings} key */
function toggles(id, key) {
  element(id).addEventListener("click", () => {
    settings[key] = !settings[key];
    withStorage(() => localStorage.setItem(`driver.${key}`, `${settings[key]}`));
    if (key === "voice") voice.restart(settings.voice ? "Voice on." : "Voice off.");
    refresh();
  });
}

toggles("units", "mph");
toggles("theme", "night");
toggles("voice", "voice");
reveal("voice", voice.available);
element("reload").addEventListener("click", () => location.reload());
element("start").addEventListener("click", () => {
  tappedS = nowS();
  start();
  if (settings.voice) voice.restart("Voice on."); // Browsers speak only once a tap has made them.
  refresh();
});
document.addEventListener("visibilitychange", resume);
document.addEventListener("resume", resume);
addEventListener("pageshow", (event) => event.persisted && resume());
document.head.append(Object.assign(document.createElement("link"), { rel: "manifest", href: manifestPath }));
setInterval(keepUp, REFRESH_MS);
keepUp();
followPermission();
