// Keeps the screen on. The browser lets go of the lock whenever the page is hidden, and may at any time.

import { nowS } from "./clock.js";

const RETRY_AFTER_S = 2;

export class Wake {
  /** Safari grants a lock only during a tap, so none is "refused" until a tap has failed too. @type {"off" | "held" | "needs_tap" | "refused"} */
  status = "off";
  /** @type {WakeLockSentinel | null} */
  #lock = null;
  #retryS = 0;

  /** Call several times a second. @param {boolean} wanted */
  keepUp(wanted) {
    const held = this.#lock && !this.#lock.released;
    if (held && !wanted) this.#lock?.release();
    if (!held && wanted && nowS() >= this.#retryS) this.request();
  }

  async request(inTap = false) {
    this.#retryS = nowS() + RETRY_AFTER_S;
    try {
      const lock = await navigator.wakeLock.request("screen");
      this.#lock?.release();
      this.#lock = lock;
      this.status = "held";
    } catch {
      // Not there without HTTPS; refused on a low battery.
      if (this.#lock?.released === false) return;
      if (inTap || !navigator.wakeLock) this.status = "refused";
      else if (this.status !== "refused") this.status = "needs_tap";
    }
  }
}
