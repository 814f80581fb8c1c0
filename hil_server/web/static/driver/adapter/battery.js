// Turns a battery's volts and amps into the power that the car draws, by hil-car's rules.
//
// Makers disagree on the current's sign. The voltage tells it, as it sags when more is drawn. Until the
// current has varied enough for that, a car that moves without slowing down is taken to draw power.

import { TABLE } from "./table.js";

const LIMITS = TABLE.battery;
const SAG_SWING_A = 20;
const SAG_CORRELATION = 0.5;
const READINGS_TO_TELL = 3;
export const MOVING_KMH = 5;

/** @param {number} volts */
export const wrongVoltage = (volts) =>
  volts >= LIMITS.min_v && volts <= LIMITS.max_v
    ? ""
    : `${Math.round(volts)} V, where a traction battery has ${LIMITS.min_v} to ${LIMITS.max_v} V`;

/** @param {number} powerKw @param {number | null} speedKmh */
export function wrongPower(powerKw, speedKmh = null) {
  const limitKw = Math.min(LIMITS.max_kw, LIMITS.standing_kw + LIMITS.kw_per_kmh * (speedKmh ?? Infinity));
  if (Math.abs(powerKw) <= limitKw) return "";
  const at = speedKmh === null ? "" : ` at ${Math.round(speedKmh)} km/h`;
  return `${Math.round(Math.abs(powerKw))} kW${at}, where a car draws up to ${Math.round(limitKw)} kW`;
}

export class BatteryMeter {
  /** @type {number[] | null} */
  #last = null;
  /** @type {number[]} */
  #speedsKmh = [];
  #changes = { count: 0, voltsByAmps: 0, voltsSquared: 0, ampsSquared: 0 };
  #driven = { count: 0, amps: 0 };

  get hasRead() {
    return this.#last !== null;
  }

  /**
   * Positive while the battery discharges. Nothing while the sign is unknown, and at a charger.
   * @param {number} volts @param {number} amps @param {number | null} speedKmh
   * @returns {import("../protocol").Consumption}
   */
  reading(volts, amps, speedKmh) {
    const [changes, driven] = [this.#changes, this.#driven];
    if (this.#last) {
      const [moreV, moreA] = [volts - this.#last[0], amps - this.#last[1]];
      changes.count += 1;
      changes.voltsByAmps += moreV * moreA;
      changes.voltsSquared += moreV ** 2;
      changes.ampsSquared += moreA ** 2;
    }
    this.#last = [volts, amps];
    if (speedKmh !== null) {
      if (this.#speedsKmh.length > 1 && speedKmh >= Math.max(MOVING_KMH, ...this.#speedsKmh)) {
        driven.count += 1;
        driven.amps += amps;
      }
      this.#speedsKmh = [...this.#speedsKmh, speedKmh].slice(-READINGS_TO_TELL);
    }
    const hasVaried = changes.count >= READINGS_TO_TELL && changes.ampsSquared >= SAG_SWING_A ** 2;
    const needed = SAG_CORRELATION * Math.sqrt(changes.voltsSquared * changes.ampsSquared);
    const bySag = hasVaried && Math.abs(changes.voltsByAmps) >= needed ? -changes.voltsByAmps : 0;
    const sign = Math.sign(bySag || (driven.count >= READINGS_TO_TELL ? driven.amps : 0));
    if ((!sign && amps) || (sign * amps < 0 && speedKmh === 0)) return {};
    return { battery_power_kw: (sign * volts * amps) / 1000, consumption_source: "battery" };
  }
}
