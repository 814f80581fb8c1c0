/** The live run's alarms, and the health of its loop and recording. */

/** @import { State } from "./protocol.js" */
import { HAZARDS } from "./car_texts.js";
import { byId, make, show } from "./dom.js";
import { amount, counted, UNKNOWN } from "./format.js";

const BUSY_SHARE_OF_STEP = 0.8;
let shownAlarms = "";

/** A headline, what to know or do, and a class for a milder look. @typedef {[string, string, string?]} Alarm */

/**
 * Only a screen's own recent word counts: an open socket may be dead, and a page hidden.
 * @param {State} state
 */
function whoHasTheFlag({ cars, screens }) {
  /** @type {Record<string, string[]>} */
  const groups = { "NOT confirmed": [], "Shown on": [] };
  for (const { id } of cars) {
    if (!screens[id]?.length) groups["NOT confirmed"].push(`${id} (no screen connected)`);
    for (const { source, red_flag } of screens[id] ?? []) {
      const screen = `${source === "phone" ? "page" : "hil-car"}${red_flag === null ? ", an older version" : ""}`;
      groups[red_flag ? "Shown on" : "NOT confirmed"].push(`${id} (${screen})`);
    }
  }
  return Object.entries(groups)
    .flatMap(([name, list]) => (list.length ? `${name}: ${list.join(", ")}.` : []))
    .join(" ");
}

/**
 * @param {State | null} state
 * @param {string | null} linkLoss
 * @returns {Alarm[]}
 */
function alarmsOf(state, linkLoss) {
  /** @type {Alarm[]} */
  const alarms = [];
  if (state?.red_flag)
    alarms.push([
      "Red flag.",
      linkLoss === null ? whoHasTheFlag(state) : "It was up when the server was last heard.",
    ]);
  if (linkLoss !== null)
    return [...alarms, ["No connection to the server.", `Nothing here is live. ${linkLoss}`]];
  if (state?.phase === "failed")
    alarms.push(["The run has failed.", `${state.failure} Drivers get no advice until the next run.`]);
  if (state?.stale)
    alarms.push(["The simulation is not responding.", "Nothing here is live, and drivers get no advice."]);
  if (state?.health.recording_failure) {
    const waiting = state.health.unsaved_samples ? "Samples wait in memory: do not end the server. " : "";
    alarms.push([
      "The recording cannot be written.",
      `Reason: ${state.health.recording_failure}. ${waiting}Free some space on the server.`,
    ]);
  }
  const watched = state?.phase === "running" && !state.stale ? state.cars : [];
  const hazards = watched.flatMap(({ id, obstructs }) => (obstructs ? `${id} ${HAZARDS[obstructs]}.` : []));
  if (hazards.length) alarms.push(["A real car is a hazard.", hazards.join(" "), "caution"]);
  return alarms;
}

/**
 * @param {State | null} state
 * @param {string | null} linkLoss
 */
export function showAlarms(state, linkLoss) {
  const alarms = alarmsOf(state, linkLoss);
  const title = `${alarms.length ? `⚠ ${alarms[0][0]}` : (state?.run.name ?? "Dashboard")} · sumo-hil`;
  if (document.title !== title) document.title = title;
  if (JSON.stringify(alarms) === shownAlarms) return;
  shownAlarms = JSON.stringify(alarms);
  byId("alarms").replaceChildren(
    ...alarms.map(([headline, text, look = ""]) =>
      make("p", { class: `alarm ${look}` }, make("b", {}, headline), " ", text),
    ),
  );
}

/** @param {State | null} state Null while the server cannot be reached. */
export function showLoop(state) {
  const [health, step_ms] = [state?.health, (state?.run.step_s ?? 0) * 1000];
  if (health && state?.phase === "running" && !state.stale) {
    const tone =
      health.tick_ms > step_ms ? "bad" : health.tick_ms > step_ms * BUSY_SHARE_OF_STEP ? "warn" : "";
    show(
      byId("step-time"),
      `${amount(health.tick_ms, health.tick_ms < 10 ? 1 : 0)} of ${amount(step_ms, 0, "ms")}`,
      tone,
    );
  } else {
    show(byId("step-time"), UNKNOWN);
  }
  show(byId("overruns"), amount(health?.overruns), health?.overruns ? "warn" : "");
  show(byId("steps"), amount(health?.steps));

  const pill = byId("recording-state");
  if (!state) show(pill, "Unknown");
  else if (state.health.recording_failure) show(pill, "Cannot write", "bad");
  else if (state.phase === "running") show(pill, "Recording", "good");
  else if (state.phase === "starting" || state.phase === "waiting") show(pill, "Ready");
  else show(pill, state.health.steps ? "Saved" : "Empty");
  // A viewer's page has no such line.
  const file = document.getElementById("recording-file");
  if (file && health)
    show(
      file,
      health.unsaved_samples
        ? `${counted(health.unsaved_samples, "sample")} not saved yet`
        : (health.recording ?? ""),
    );
}
