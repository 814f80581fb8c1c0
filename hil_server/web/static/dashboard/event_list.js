/** The list of events, newest first. */

/** @import { Tone } from "./dom.js" */
/** @import { RunEvent } from "./protocol.js" */
import { byId, make } from "./dom.js";
import { clock } from "./format.js";

const MAX_SHOWN = 500;
/** @type {Record<string, Tone>} */
const TONES = {
  failure: "bad",
  lost: "bad",
  off_route: "bad",
  red_flag: "bad",
  hazard: "bad",
  coasting: "warn",
  pass_through: "warn",
  bad_terms: "warn",
  advisor_failed: "bad",
  pause: "warn",
  speed_unit: "warn",
};

/** @type {Map<RunEvent, HTMLElement>} */
const rows = new Map();

/** @param {RunEvent} event */
function rowOf({ t_s, kind, text, car }) {
  const subject = kind === "marker" && text !== "Marker" ? "Marker:" : car;
  const words = make("span", { "data-tone": TONES[kind] ?? "" }, text);
  if (subject !== null) words.prepend(make("b", {}, subject), " ");
  return make("li", {}, make("time", {}, clock(t_s)), words);
}

/**
 * Rows that stay are not rebuilt, so a reader keeps their place.
 * @param {RunEvent[]} events Oldest first.
 */
export function showEvents(events) {
  const shown = new Set(events.slice(-MAX_SHOWN));
  for (const [event, row] of rows) {
    if (shown.has(event)) continue;
    row.remove();
    rows.delete(event);
  }
  /** @type {HTMLElement | null} */
  let older = null;
  for (const event of shown) {
    /** @type {HTMLElement} */
    const row = rows.get(event) ?? byId("events").insertBefore(rowOf(event), older);
    rows.set(event, row);
    older = row;
  }
}
