// A display in the driver's units, with readouts calm enough for a glance. The server decides all the rest.

/** @typedef {ReturnType<Readings["update"]>} Guide */

const KMH_PER_MPH = 1.609344;
const FEET_PER_M = 3.28084;
const ROUNDING_ROOM = 0.05; // A map keeps 30 mph as 13.41 m/s, which is a hair less.
// Where road signs are in mph, but for some small islands.
const MPH_REGIONS = ["US", "GB", "PR", "GU", "VI", "AS", "MP", "IM", "JE", "GG", "LR", "BS", "BZ", "KY"];

/** @param {string} language The phone's, such as "en-GB". Without a region it says nothing of the unit. */
export const usesMph = (language) =>
  MPH_REGIONS.includes(/-([A-Z]{2})\b/.exec(language.toUpperCase())?.[1] ?? "");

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

export class Readings {
  #shown = "";
  #reason = new Steady(/** @type {string | null} */ (null), 2);
  #speed = new Steady(/** @type {number | null} */ (null), 0.5);
  #gap = new Steady("–", 1);

  /**
   * @param {import("./protocol").Display | null} display
   * @param {boolean} redFlag Known without a display too.
   * @param {boolean} mph @param {number} atS
   */
  update(display, redFlag, mph, atS) {
    const kmhPerUnit = mph ? KMH_PER_MPH : 1;
    /** Rounded down, as it may be a limit. @param {number | null | undefined} kmh */
    const advised = (kmh) => (kmh == null ? null : Math.floor(kmh / kmhPerUnit + ROUNDING_ROOM));
    /** @param {number | null | undefined} m */
    const distance = (m) => {
      const [perM, step, unit] = mph ? [FEET_PER_M, 10, "ft"] : [1, 5, "m"];
      return m == null ? "–" : `${Math.floor((Math.max(m, 0) * perM) / step) * step} ${unit}`;
    };
    const advice = display?.state === "advising" && display.advice_kmh !== null && !redFlag ? display : null;
    const number = advised(advice?.advice_kmh);
    const [cue, reason, hazard] = [advice?.cue ?? null, advice?.held_by ?? null, display?.hazard ?? null];
    const [real, close] = [display?.leader_real ?? false, display?.gap_warning ?? false];
    const speed = display?.speed_kmh == null ? null : Math.round(display.speed_kmh / kmhPerUnit);
    // A real car that is close comes before a hazard that is further off.
    const nearer = real && close && (display?.gap_m ?? 0) + 10 < (display?.hazard_m ?? 0);
    const warning =
      (nearer ? null : hazard) ?? (close && (real || !redFlag) ? (real ? "real" : "virtual") : null);
    const gapM = hazard && !nearer ? display?.hazard_m : display?.gap_m;
    const before = this.#shown;
    this.#shown = `${!display} ${number} ${cue} ${mph} ${real} ${warning}`;
    return {
      redFlag,
      number,
      next: advised(advice?.next_kmh),
      cue,
      reason: this.#reason.update(reason, atS, reason !== null || number === null),
      sign: advice?.sign ?? null,
      signSpeed: advised(advice?.sign_kmh),
      signal: display?.signal ?? null,
      signalM: display?.signal_m ?? null,
      speed: this.#speed.update(speed, atS, this.#shown !== before),
      gap: this.#gap.update(distance(gapM), atS, this.#shown !== before || warning !== null),
      real,
      warning,
      ahead: display?.ahead ?? null,
    };
  }
}
