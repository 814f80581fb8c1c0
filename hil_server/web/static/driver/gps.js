// The phone's position, as samples dated on the page's clock.

import { nowS } from "./clock.js";

const OPTIONS = { enableHighAccuracy: true, maximumAge: 0 };
const POLL_AFTER_S = 1.2; // A standing phone's watch may fall silent.
const POLL_TIMEOUT_S = 3;
const MAX_AGE_S = 5;
const SILENT_FOR_S = 10;
const WORST_ACCURACY_M = 50;
const SKEW_FROM_S = 2;
const STEADY_FOR_S = 3;

/** @param {number | null} value @param {number} highest Browsers give null, NaN or -1 for unknown. */
const within = (value, highest) => (value !== null && value >= 0 && value <= highest ? value : null);

export class Gps {
  /** @type {number | null} */
  #watch = null;
  #denied = false;
  #startedS = 0;
  #watchedS = 0;
  #pollDueS = 0;
  #fixS = -Infinity;
  #accuracyM = 0;
  #timestamp = 0;
  #steady = { lagS: Infinity, sinceS: 0, fixes: 0 };
  #onSample;

  /** @param {(sample: object) => void} onSample */
  constructor(onSample) {
    this.#onSample = onSample;
  }

  get status() {
    if (!isSecureContext || !navigator.geolocation) return "insecure";
    if (this.#denied) return "denied";
    if (this.#watch === null) return "off";
    if (nowS() - this.#fixS <= SILENT_FOR_S) return this.#accuracyM > WORST_ACCURACY_M ? "weak" : "good";
    return nowS() - this.#startedS <= SILENT_FOR_S ? "searching" : "silent";
  }

  start() {
    if (this.status === "insecure") return;
    this.#denied = false;
    this.#startedS = nowS();
    this.#pollDueS = this.#startedS + POLL_AFTER_S;
    this.#watchAnew();
  }

  stop() {
    if (this.#watch !== null) navigator.geolocation.clearWatch(this.#watch);
    this.#watch = null;
  }

  /** Call several times a second. */
  keepUp() {
    if (this.#watch === null || nowS() < this.#pollDueS) return;
    this.#pollDueS = nowS() + POLL_AFTER_S;
    // A watch can stay dead after location was switched off and on.
    if (nowS() - Math.max(this.#fixS, this.#watchedS) > SILENT_FOR_S) this.#watchAnew();
    const options = { ...OPTIONS, timeout: 1000 * POLL_TIMEOUT_S };
    navigator.geolocation.getCurrentPosition(this.#take, this.#fail, options);
  }

  #watchAnew() {
    this.stop();
    this.#watchedS = nowS();
    this.#watch = navigator.geolocation.watchPosition(this.#take, this.#fail, OPTIONS);
  }

  /** @param {GeolocationPositionError} error */
  #fail = (error) => {
    if (error.code !== error.PERMISSION_DENIED) return;
    this.stop();
    this.#denied = true;
  };

  /** @param {GeolocationPosition} position */
  #take = ({ coords, timestamp }) => {
    if (timestamp === this.#timestamp) return;
    this.#timestamp = timestamp;
    const ageS = this.#ageS((Date.now() - timestamp) / 1000);
    const measuredS = nowS() - Math.max(ageS, 0);
    if (ageS > MAX_AGE_S || ageS < -SKEW_FROM_S || measuredS <= this.#fixS) return;
    this.#fixS = measuredS;
    this.#accuracyM = coords.accuracy;
    this.#pollDueS = nowS() + POLL_AFTER_S;
    this.#onSample({
      t_s: measuredS,
      gps_speed_kmh: within(coords.speed === null ? null : coords.speed * 3.6, 500),
      lat: coords.latitude,
      lon: coords.longitude,
      heading_deg: within(coords.heading, 360),
      accuracy_m: within(coords.accuracy, 1e7),
    });
  };

  /**
   * Some phones stamp fixes with satellite time, which their own clock may miss by any amount. New fixes
   * that keep coming with the same lag show that; a cached one does not.
   * @param {number} lagS
   */
  #ageS(lagS) {
    if (Math.abs(lagS - this.#steady.lagS) > 1) this.#steady = { lagS, sinceS: nowS(), fixes: 0 };
    const steady = this.#steady;
    steady.lagS = Math.min(steady.lagS, lagS);
    steady.fixes += 1;
    const proven = steady.fixes >= 3 && nowS() - steady.sinceS >= STEADY_FOR_S;
    return proven && Math.abs(steady.lagS) > SKEW_FROM_S ? lagS - steady.lagS : lagS;
  }
}
