// Writes to the DOM, and only what has changed.

import { CUES, HELD_BY, SIGNS, STATES, warningOf } from "./wording.js";

/** @param {string} id */
export const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id @param {string} text */
export function write(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

/** @param {string} id @param {unknown} visible */
export function reveal(id, visible) {
  element(id).toggleAttribute("hidden", !visible);
}

/** @param {Element} target @param {string} name @param {string} value */
export function mark(target, name, value) {
  if (target.getAttribute(name) !== value) target.setAttribute(name, value);
}

/**
 * @param {keyof typeof STATES} state @param {string} title @param {string} detail
 * @param {import("./readings.js").Guide} guide @param {boolean} mph
 */
export function draw(state, title, detail, guide, mph) {
  const { number, next, cue, reason, sign, speed, gap, real, warning } = guide;
  const [shape, tone] = STATES[state];
  const heldByReal = reason === "real_car" || reason === "hazard";
  const heldBy = (heldByReal ? null : SIGNS[sign ?? ""]?.[0]) ?? HELD_BY[reason ?? ""]?.[0] ?? "";
  const cueWord = next === null ? (CUES[cue ?? ""] ?? "") : `Then ${next}`;
  const cueKind = next === null ? cue : "hold";
  const digits = `${number ?? ""}`;
  mark(document.body, "data-state", state);
  reveal("status", !digits);
  mark(element("status"), "data-tone", tone);
  mark(element("status-shape"), "href", `#${shape}-shape`);
  write("title", title);
  write("detail", detail);

  reveal("advice", digits);
  write("number", digits);
  mark(element("number"), "data-digits", `${digits.length}`);
  write("unit", mph ? "mph" : "km/h");
  reveal("reason", heldBy);
  write("reason", heldBy);
  mark(element("reason"), "data-real", `${heldByReal}`);
  reveal("cue", cueWord);
  mark(element("cue"), "data-cue", cueKind ?? "");
  mark(element("cue-shape"), "href", `#${cueKind}-shape`);
  write("cue-word", cueWord);

  reveal("readouts", !warning && (state === "advising" || state === "advice_off"));
  write("speed", `${speed ?? "–"}`);
  write("leader", real ? "REAL CAR" : "Virtual car");
  write("gap", gap);
  mark(element("gap-box"), "data-real", `${real}`);

  reveal("warning", warning);
  mark(element("warning"), "data-real", `${warning !== "virtual"}`);
  write("warning-text", warning ? warningOf(warning) : "");
  write("warning-gap", gap);
}
