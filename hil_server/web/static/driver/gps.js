// The phone's position, as samples dated on the page's clock.

import { nowS, wallAheadS } from "./clock.js";
import { Standstill } from "./standstill.js";

const OPTIONS = { enableHighAccuracy: true, maximumAge: 0 };
const POLL_AFTER_S = 1.2; // A standing phone's watch may fall silent.
const POLL_TIMEOUT_S = 3;
const STANDING_AFTER_S = 1.5;
const STANDING_EVERY_S = 1;
const MAX_AGE_S = 5;
const SILENT_FOR_S = 10;
const WORST_ACCURACY_M = 50;
const SKEW_FROM_S = 2;
const STEADY_FOR_S = 3;
const STEADY_FIXES = 3;
const APPLE_EPOCH_MS = Date.UTC(2001, 0, 1); // Desktop Safari dates its fixes from here.

/** @param {number | null} value @param {number} highest Browsers give null, NaN or -1 for unknown. */
const within = (value, highest, lowest = 0) =>
  value !== null && value >= lowest && value <= highest ? value : null;

export class Gps {
  standstill = new Standstill();
  /** @type {number | null} */
  #watch = null;
  #denied = false;
  #startedS = 0;
  #watchedS = 0;
  #pollDueS = 0;
  #fixS = -Infinity;
  #standingDueS = 0;
  #knownS = -Infinity; // When a fix last came, or the car was known to stand.
  #accuracyM = 0;
  #timestamp = 0;
  #steady = { lagS: Infinity, sinceS: 0, fixes: 0 };
  #wallAheadS = NaN;
  #onSample;

  /** @param {(sample: import("./protocol").Sample) => void} onSample */
  constructor(onSample) {
    this.#onSample = onSample;
  }

  get status() {
    if (!isSecureContext || !navigator.geolocation) return "insecure";
    if (this.#denied) return "denied";
    if (this.#watch === null) return "off";
    if (nowS() - this.#knownS <= SILENT_FOR_S) return this.#accuracyM > WORST_ACCURACY_M ? "weak" : "good";
    if (this.#steady.fixes >= STEADY_FIXES && this.#steady.lagS > MAX_AGE_S) return "late";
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
    if (this.#watch === null) return;
    if (nowS() >= this.#standingDueS && this.standstill.holds()) {
      this.#knownS = nowS();
      this.#standingDueS = this.#knownS + STANDING_EVERY_S;
      this.#onSample({ t_s: this.#knownS, gps_speed_kmh: 0 });
    }
    if (nowS() < this.#pollDueS) return;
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
    if (error.code !== error.TIMEOUT) this.standstill.doubt();
    if (error.code !== error.PERMISSION_DENIED) return;
    this.stop();
    this.#denied = true;
  };

  /** @param {GeolocationPosition} position */
  #take = ({ coords, timestamp }) => {
    if (timestamp === this.#timestamp) return;
    this.#timestamp = timestamp;
    const lagMs = Date.now() - timestamp;
    const ageS = this.#ageS((lagMs > APPLE_EPOCH_MS / 2 ? lagMs - APPLE_EPOCH_MS : lagMs) / 1000);
    const measuredS = nowS() - Math.max(ageS, 0);
    if (measuredS <= this.#fixS) return;
    if (ageS > MAX_AGE_S || ageS < -SKEW_FROM_S) return this.standstill.doubt();
    this.#fixS = this.#knownS = measuredS;
    this.#standingDueS = nowS() + STANDING_AFTER_S;
    this.#accuracyM = coords.accuracy;
    this.#pollDueS = nowS() + POLL_AFTER_S;
    const fix = {
      t_s: measuredS,
      gps_speed_kmh: within(coords.speed === null ? null : coords.speed * 3.6, 500),
      lat: coords.latitude,
      lon: coords.longitude,
      heading_deg: within(coords.heading, 360),
      accuracy_m: within(coords.accuracy, 1e7),
      altitude_m: within(coords.altitude, 9000, -500),
    };
    if (coords.accuracy > WORST_ACCURACY_M) this.standstill.doubt();
    else this.standstill.note(fix);
    this.#onSample(fix);
  };

  /**
   * Some phones stamp fixes with satellite time, which their own clock may miss by any amount. Fixes that
   * really come late look the same, so a steady lag is excused only if the clock is that far off the server's.
   * @param {number} lagS
   */
  #ageS(lagS) {
    if (Math.abs(lagS - this.#steady.lagS) > 1) this.#steady = { lagS, sinceS: nowS(), fixes: 0 };
    const steady = this.#steady;
    steady.lagS = Math.min(steady.lagS, lagS);
    steady.fixes += 1;
    if (Math.abs(steady.lagS) <= SKEW_FROM_S) return lagS;
    if (steady.fixes % 10 === 2 && !this.#clockExplains(steady.lagS))
      wallAheadS().then((aheadS) => {
        this.#wallAheadS = aheadS;
      });
    const proven = steady.fixes >= STEADY_FIXES && nowS() - steady.sinceS >= STEADY_FOR_S;
    return proven && this.#clockExplains(steady.lagS) ? lagS - steady.lagS : lagS;
  }

  /** No delay makes a fix come early. @param {number} lagS */
  #clockExplains(lagS) {
    return lagS < 0 || (this.#wallAheadS > SKEW_FROM_S && lagS - this.#wallAheadS <= SKEW_FROM_S);
  }
}
