// The standard values that the car is asked for, and which request a reply answers.
//
// Replies carry no number, and an adapter may lose one or run one command behind. So a value is dated by the
// oldest open request for it, which can make it look older than it is but never fresher. After a reply that
// is missing or makes no sense, a marker goes out: once its answer is back, the dates are exact again.

import { TABLE } from "./table.js";

/** @typedef {{pid: number, askedS: number, value: number | null}} Answer */

/** What goes before a PID. Newer cars may answer only the second (OBDonUDS). */
export const CLASSIC = "01";
export const ON_UDS = "22F4";
export const PID = Object.fromEntries(
  Object.entries(TABLE.pids).map(([name, { pid }]) => [name, Number.parseInt(pid, 16)]),
);
/** Each has a bit for the next 32 PIDs. */
export const LISTS = Object.values(PID).filter((pid) => pid % 32 === 0);
const MARKER = LISTS[0];
export const SPEEDS_BETWEEN_OTHERS = 3; // The avatar needs speed more than the report needs fuel.

/** @param {number} pid @param {string} service */
export const requestFor = (pid, service) => service + pid.toString(16).toUpperCase().padStart(2, "0");

export class OpenRequests {
  /** Oldest first. @type {Answer[]} */
  #open = [];
  #inDoubt = true; // An answer to the search may still be on its way.
  #speedsInARow = 0;

  /** @param {number | undefined} alsoWanted */
  choose(alsoWanted) {
    if (this.#inDoubt) return MARKER;
    return this.#speedsInARow >= SPEEDS_BETWEEN_OTHERS ? (alsoWanted ?? PID.speed) : PID.speed;
  }

  /** @param {number} pid @param {number} askedS */
  sent(pid, askedS) {
    this.#inDoubt = false;
    this.#speedsInARow = pid === PID.speed ? this.#speedsInARow + 1 : 0;
    this.#open.push({ pid, askedS, value: null });
  }

  doubt() {
    this.#inDoubt = true;
  }

  /**
   * The requests that this reply closes. Those that it shows to be lost or declined have no value.
   * @param {import("./replies.js").Reply} reply
   */
  settle({ values, declined }) {
    const closed = declined && !values.size ? this.#open.splice(0, 1) : [];
    for (const [pid, value] of values) {
      const index = this.#open.findIndex((request) => request.pid === pid);
      if (index < 0) continue;
      this.#open[index].value = value;
      closed.push(...this.#open.splice(0, index + 1));
    }
    if (!closed.length) this.doubt();
    return closed;
  }
}
