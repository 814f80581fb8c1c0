// From the server's ten displays a second to something calm enough for a glance. No clock, no DOM.

/**
 * @typedef {"faster" | "hold" | "slower"} Cue
 * @typedef {ReturnType<Guidance["update"]>} Guide
 */

const KMH_PER_MPH = 1.609344;
const FEET_PER_M = 3.28084;
const CUE_FROM_KMH = 4;
const CUE_UNTIL_KMH = 2;
const CAPPED_STRICTER_KMH = 2; // Above a limit or a bend's speed, "hold" has less room.

/** Keeps each value for a while before it takes the next. @template T */
class Steady {
  #sinceS = -Infinity;

  /** @param {T} value @param {number} keepS */
  constructor(value, keepS) {
    this.value = value;
    this.keepS = keepS;
  }

  /** @param {T} value @param {number} atS */
  update(value, atS, urgent = false) {
    if (value !== this.value && (urgent || atS - this.#sinceS >= this.keepS)) {
      this.value = value;
      this.#sinceS = atS;
    }
    return this.value;
  }
}

export class Guidance {
  #cue = new Steady(/** @type {Cue | null} */ (null), 1);
  #reason = new Steady(/** @type {"limit" | "bend" | null} */ (null), 2);
  #speedKmh = new Steady(/** @type {number | null} */ (null), 0.5);
  #gapM = new Steady(/** @type {number | null} */ (null), 1);

  /** @param {import("./link.js").Display | null} display @param {boolean} mph @param {number} atS */
  update(display, mph, atS) {
    const adviceKmh = display?.state === "advising" ? display.advice_kmh : null;
    const warning = display?.gap_warning ?? false;
    const cue = display && adviceKmh !== null ? this.#cueFor(display, adviceKmh) : null;
    const reason = display?.limited_by ?? null;
    const speedKmh = this.#speedKmh.update(display?.speed_kmh ?? null, atS, !display);
    const gapM = this.#gapM.update(display?.gap_m ?? null, atS, !display || warning);
    const kmhPerUnit = mph ? KMH_PER_MPH : 1;
    const gapStep = mph ? 10 : 5;
    return {
      // Rounded down, as the advice may be a limit. It is never held back either.
      number: adviceKmh === null ? null : Math.floor(adviceKmh / kmhPerUnit),
      cue: this.#cue.update(cue, atS, cue === null || cue === "slower" || this.#cue.value === null),
      reason: this.#reason.update(reason, atS, reason !== null || adviceKmh === null),
      speed: speedKmh === null ? null : Math.round(speedKmh / kmhPerUnit),
      gap:
        gapM === null ? null : Math.floor((Math.max(gapM, 0) * (mph ? FEET_PER_M : 1)) / gapStep) * gapStep,
      warning,
    };
  }

  /** @param {import("./link.js").Display} display @param {number} adviceKmh @returns {Cue} */
  #cueFor(display, adviceKmh) {
    const aboveKmh = (display.speed_kmh ?? adviceKmh) - adviceKmh;
    /** @param {Cue} cue */
    const marginKmh = (cue) => (this.#cue.value === cue ? CUE_UNTIL_KMH : CUE_FROM_KMH);
    const stricterKmh = display.limited_by ? CAPPED_STRICTER_KMH : 0;
    if (display.gap_warning || aboveKmh > marginKmh("slower") - stricterKmh) return "slower";
    return -aboveKmh > marginKmh("faster") ? "faster" : "hold";
  }
}
