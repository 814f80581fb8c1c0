/** The live run's alarms, and the health of its loop and recording. */

/** @import { State } from "./protocol.js" */
import { byId, make, show } from "./dom.js";
import { amount, UNKNOWN } from "./format.js";

const BUSY_SHARE_OF_STEP = 0.8;
let shownAlarms = "";

/**
 * @param {State | null} state
 * @param {string | null} linkLoss
 * @returns {[string, string][]} A headline and what to know or do.
 */
function alarmsOf(state, linkLoss) {
  if (linkLoss !== null) return [["No connection to the server.", `Nothing here is live. ${linkLoss}`]];
  /** @type {[string, string][]} */
  const alarms = [];
  if (state?.phase === "failed")
    alarms.push(["The run has failed.", `${state.failure} Drivers get no advice until the next run.`]);
  if (state?.stale)
    alarms.push(["The simulation is not responding.", "Nothing here is live, and drivers get no advice."]);
  if (state?.health.recording_failure) {
    alarms.push([
      "The recording cannot be written.",
      `Reason: ${state.health.recording_failure}. The run goes on. Free some space on the server.`,
    ]);
  }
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
    ...alarms.map(([headline, text]) => make("p", { class: "alarm" }, make("b", {}, headline), " ", text)),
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
  if (file && health) show(file, health.recording ?? "");
}
