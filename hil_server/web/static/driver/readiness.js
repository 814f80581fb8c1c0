// The four things that a drive needs: whether each is ready, and if not, what to do.

import { element, mark, reveal, write } from "./screen.js";

/** Tone, state and remedy. @typedef {[string, string, string?]} Check */

const MOVING_KMH = 5; // Clearly more than standing, so that a parked phone's noise is no drive.
const PARKED_AFTER_S = 5;

export class Readiness {
  /** The checks are on screen until the car drives off, and again once it has neither speed nor advice. */
  shown = true;
  #busyS = 0;

  /** @param {number} speedKmh 0 if unknown. @param {boolean} advised @param {number} atS */
  update(speedKmh, advised, atS) {
    const moving = speedKmh > MOVING_KMH;
    if (moving || advised) this.#busyS = atS;
    if (moving || atS - this.#busyS >= PARKED_AFTER_S) this.shown = !moving;
  }

  /** @param {Record<"link" | "position" | "adapter" | "screen", Check>} checks @param {string} urgent */
  draw(checks, urgent) {
    mark(document.body, "data-checks", `${this.shown}`);
    reveal("checks", this.shown);
    for (const [name, [tone, state]] of Object.entries(checks)) {
      mark(element(`${name}-check`), "data-tone", tone);
      write(`${name}-state`, state);
    }
    const remedies = new Set(Object.values(checks).map(([tone, , remedy]) => tone !== "optional" && remedy));
    const notice = this.shown ? [...remedies].filter(Boolean).join("\n") : urgent;
    write("notice", notice);
    reveal("notice", notice);
    const note = (this.shown && checks.adapter[0] === "optional" && checks.adapter[2]) || "";
    write("adapter-note", note);
    reveal("adapter-note", note);
  }
}
