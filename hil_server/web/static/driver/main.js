// The driver's page: joins the link, the phone's GPS, the adapter, the voice and the screen.

/** @import {Display, Sample} from "./protocol" */
/** @import {Check} from "./readiness.js" */
import { nowS } from "./clock.js";
import { Gps } from "./gps.js";
import { Link, manifestPath } from "./link.js";
import { phoneMemory, tabMemory } from "./memory.js";
import { Readiness } from "./readiness.js";
import { Readings, usesMph } from "./readings.js";
import { drawRoad } from "./road_picture.js";
import { draw, element, mark, reveal, write } from "./screen.js";
import { Voice } from "./voice.js";
import { Wake } from "./wake.js";
import { ADAPTER, NO_LINK, POSITION, RED_FLAG, SCREEN, STATES, TITLES, UNSENT } from "./wording.js";

const REFRESH_MS = 100;
const HINT_S = 15;
const FIRST_ANSWER_S = 3; // After the page comes into view, silence is no fault for this long.
const OWN_SPEED_GOOD_FOR_S = 3;
const FEW_UNSENT = 30; // So many can be under way on a sound link.

const settings = {
  mph: phoneMemory.get("mph") ?? usesMph(navigator.language),
  night: phoneMemory.get("night") ?? matchMedia("(prefers-color-scheme: dark)").matches,
  voice: phoneMemory.get("voice") ?? false,
};
const link = new Link(refresh);
const gps = new Gps((sample) => needsPosition() && submit(sample));
const readings = new Readings();
const readiness = new Readiness();
const voice = new Voice();
const wake = new Wake();
const apis = ["bluetooth", "serial"].filter((api) => Reflect.get(navigator, api));
/** @type {import("./adapter/adapter.js").Adapter | null} */
let adapter = null;
let adapterFailedToLoad = false;
let started = false;
let tappedS = -Infinity;
let connectingUntilS = nowS() + FIRST_ANSWER_S;
let ownSpeed = { kmh: 0, atS: -Infinity };

const needsPosition = () => link.latest?.needs_position ?? true;

/** @param {Sample} sample */
function submit(sample) {
  const kmh = sample.obd_speed_kmh ?? sample.gps_speed_kmh;
  if (kmh != null) ownSpeed = { kmh, atS: nowS() };
  if (sample.obd_speed_kmh) gps.standstill.doubt();
  link.submit(sample);
}

function refresh() {
  const atS = nowS();
  const display = document.hidden ? null : link.current();
  if (display) connectingUntilS = 0;
  const without = document.hidden ? "paused" : atS < connectingUntilS ? "connecting" : "link_lost";
  const state = link.ending ?? display?.state ?? without;
  const title = TITLES[display?.withheld ?? ""] ?? STATES[state][2];
  const guide = readings.update(display, link.redFlag, settings.mph, atS);
  if (link.redFlag)
    draw("red_flag", "Red flag", display ? RED_FLAG : `${RED_FLAG}\n${title}.`, guide, settings.mph);
  else draw(state, title, display?.withheld_text ?? STATES[state][3], guide, settings.mph);
  reveal("reload", state === "replaced" || state === "outdated");
  drawRoad(guide);
  link.confirmFlag(link.redFlag && !document.hidden);
  const ownKmh = atS - ownSpeed.atS < OWN_SPEED_GOOD_FOR_S ? ownSpeed.kmh : null;
  const underWay = guide.number !== null || guide.signal !== null || display?.withheld === "at_junction";
  readiness.update(ownKmh ?? display?.speed_kmh ?? 0, underWay, atS);
  drawChecks(display, state === "connecting");
  drawButtons();
  voice.update(guide, title, atS, settings.voice);
}

/** @param {Display | null} display @param {boolean} connecting */
function drawChecks(display, connecting) {
  const unsent = link.backlog.size > FEW_UNSENT ? `${link.backlog.size} unsent` : "";
  /** @type {Check} */
  let linkCheck = unsent ? ["busy", unsent, UNSENT] : ["ready", "Connected"];
  if (!display) linkCheck = connecting ? ["busy", "Connecting"] : ["fault", unsent || "Lost", NO_LINK];
  let position = POSITION[needsPosition() ? gps.status : "elsewhere"];
  if (display?.fix_problem && position[0] === "ready")
    position = ["fault", "Fixes rejected", `Fixes rejected: ${display.fix_problem}.`];
  const withoutAdapter = !apis.length ? "impossible" : adapterFailedToLoad ? "unloaded" : "unused";
  const screen = SCREEN[wake.status];
  const mayGoDark = wake.status === "needs_tap" || (wake.status === "refused" && nowS() - tappedS < HINT_S);
  if (link.ending) readiness.shown = false;
  readiness.draw(
    { link: linkCheck, position, adapter: adapter?.check ?? ADAPTER[withoutAdapter], screen },
    link.ending ? "" : [display && position[2], mayGoDark && screen[2]].filter(Boolean).join("\n"),
  );
  const sources = [unsent, adapter?.label, started && needsPosition() && position[1]];
  write("sources", readiness.shown ? "" : sources.filter(Boolean).join(" · "));
  write("name", link.latest?.name ?? "Speed advice");
}

function drawButtons() {
  const wantsTap = !started || wake.status === "needs_tap" || voice.blocked;
  reveal("start", !link.ending && (wantsTap || (needsPosition() && gps.status === "denied")));
  const wantsAdapter = !link.ending && apis.length && adapter?.check?.[0] !== "ready";
  reveal("adapter", wantsAdapter);
  reveal("serial", wantsAdapter && apis.length > 1 && readiness.shown);
  const offersSignals = !link.ending && !link.redFlag && apis.length && readiness.shown;
  reveal("signals", offersSignals);
  if (!offersSignals) adapter?.signals?.close(); // Nothing may cover the advice.
  write("adapter", readiness.shown ? "Connect adapter" : "Adapter");
  write("units", settings.mph ? "mph" : "km/h");
  write("theme", settings.night ? "Night" : "Day");
  write("voice", settings.voice ? "Voice on" : "Voice off");
  mark(document.documentElement, "data-theme", settings.night ? "night" : "day");
}

function keepUp() {
  refresh(); // First, so that no fault below can leave a number standing.
  link.keepUp();
  wake.keepUp((started || tappedS > 0) && !link.ending && !document.hidden);
  if (link.ending) {
    gps.stop();
    adapter?.stop();
  } else if (!document.hidden) gps.keepUp();
}

function start() {
  started = true;
  // For this tab only: a link opened later, say in the pits, must not send its position unasked.
  tabMemory.set("started", true);
  gps.start();
}

/** Browsers speak and keep the screen on only once a tap has made them, and Safari only within that tap. */
function useTap() {
  if (tappedS < 0 || voice.blocked) voice.restart(settings.voice ? "Voice on." : "");
  tappedS = nowS();
  if (wake.status !== "held") wake.request(true);
}

function resume() {
  connectingUntilS = nowS() + FIRST_ANSWER_S;
  link.distrustClock();
  gps.standstill.doubt();
  if (started && !document.hidden && !link.ending) {
    if (gps.status !== "denied") start();
    wake.request();
  }
  keepUp();
}

async function loadAdapter() {
  try {
    const { Adapter } = await import("./adapter/adapter.js");
    adapter ??= new Adapter(submit, () => link.latest?.private_cost === false);
  } catch {
    adapterFailedToLoad = true;
  }
  return adapter;
}

/** @param {string} id @param {() => unknown} act */
const onTap = (id, act) => element(id).addEventListener("click", act);

/** @param {string} id @param {keyof typeof settings} key */
function toggles(id, key) {
  onTap(id, () => {
    settings[key] = !settings[key];
    phoneMemory.set(key, settings[key]);
    if (key === "voice") voice.restart(settings.voice ? "Voice on." : "Voice off.");
    refresh();
  });
}

toggles("units", "mph");
toggles("theme", "night");
toggles("voice", "voice");
reveal("voice", voice.available);
onTap("reload", () => location.reload());
onTap("start", () => {
  start();
  refresh();
  const motion = /** @type {{requestPermission?: () => Promise<string>}} */ (window.DeviceMotionEvent ?? {});
  motion.requestPermission?.().catch(() => {}); // An iPhone asks before it shares its motion sensor.
});
for (const id of ["adapter", "serial"])
  onTap(id, async () => {
    await (await loadAdapter())?.choose(id === "serial");
    start(); // Afterwards, so that the browser asks one question at a time.
  });
onTap("signals", async () => (await loadAdapter())?.signals.show());
// An iPhone sends no click for a tap beside the buttons.
for (const type of ["click", "touchend"]) document.addEventListener(type, useTap, true);
document.addEventListener("visibilitychange", resume);
document.addEventListener("resume", resume);
addEventListener("pageshow", (event) => event.persisted && resume());
document.head.append(Object.assign(document.createElement("link"), { rel: "manifest", href: manifestPath }));
navigator.permissions?.query({ name: "geolocation" }).then(
  (permission) =>
    permission.addEventListener("change", () => started && permission.state === "granted" && gps.start()),
  () => {},
);
// Whatever the permission reads: Safari calls a granted one "prompt".
if (tabMemory.get("started")) start();
if (tabMemory.get("adapter")) loadAdapter().then(() => adapter?.resume());
setInterval(keepUp, REFRESH_MS);
keepUp();
