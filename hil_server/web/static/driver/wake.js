// Keeps the screen on. The browser lets go of the lock whenever the page is hidden.

import { nowS } from "./clock.js";

const RETRY_AFTER_S = 5;

export class Wake {
  failed = false;
  /** @type {WakeLockSentinel | null} */
  #lock = null;
  #retryS = 0;

  /** Call several times a second. @param {boolean} wanted */
  keepUp(wanted) {
    const held = this.#lock && !this.#lock.released;
    if (held && !wanted) this.#lock?.release();
    if (!held && wanted && nowS() >= this.#retryS) this.request();
  }

  async request() {
    this.#retryS = nowS() + RETRY_AFTER_S;
    try {
      const lock = await navigator.wakeLock.request("screen");
      this.#lock?.release();
      this.#lock = lock;
      this.failed = false;
    } catch {
      this.failed = true; // Not there without HTTPS; refused on a low battery, or without a tap.
    }
  }
}
