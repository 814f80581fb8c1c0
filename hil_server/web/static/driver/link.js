// The conversation with the server: heartbeat, reconnection, the samples' backlog, and how long advice holds.

import { nowS } from "./clock.js";

/**
 * @typedef {object} Display
 * @property {number} server_s
 * @property {number} ttl_s
 * @property {string} name
 * @property {"waiting" | "advice_off" | "advising" | "off_route" | "lost" | "over"} state
 * @property {number | null} advice_kmh
 * @property {"limit" | "bend" | null} limited_by
 * @property {number | null} speed_kmh
 * @property {number | null} gap_m
 * @property {boolean} gap_warning
 * @property {boolean} needs_position
 *
 * @typedef {"replaced" | "revoked" | "outdated"} Ending
 */

const HEARTBEAT_S = 1;
const SILENT_FOR_S = 4; // A dead socket stays OPEN for a minute.
const OPEN_WITHIN_S = 6;
const RETRY_AFTER_S = 1;
const PONGS_KEPT = 30; // Few enough that the two clocks cannot drift apart meanwhile.
const MAX_ROUND_TRIP_S = 60;
const MAX_BACKLOG = 1800;
const MAX_BATCH = 200;
/** @type {Record<number, Ending>} */
const ENDINGS = { 4001: "replaced", 4003: "revoked", 4004: "outdated" };

export const carPath = location.pathname;
export const manifestPath = `${carPath}/manifest.webmanifest`;

export class Link {
  /** @type {Ending | null} */
  ending = null;
  /** The newest, however old. @type {Display | null} */
  latest = null;
  #stream = crypto.getRandomValues(new Uint32Array(4)).join("-");
  /** @type {WebSocket | null} */
  #socket = null;
  #deadlineS = 0; // To give the socket up or, without one, to try again.
  #pingDueS = 0;
  /** @type {number | null} */
  #roundTripS = null;
  /** @type {number[]} */
  #offsetsS = [];
  #trustedFromS = 0;
  #displayIsOfThisSocket = false;
  #strayHellos = 0;
  /** @type {object[]} */
  #backlog = [];
  #firstSeq = 0;
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** The newest display while it is valid. Before the first pong its age is unknown, so none is. */
  current() {
    const display = this.latest;
    if (!display || !this.#displayIsOfThisSocket) return null;
    // A ping left before the server read its clock, so every offset errs towards early expiry.
    return nowS() < Math.max(...this.#offsetsS) + display.server_s + display.ttl_s ? display : null;
  }

  /** For when the page's clock may have stood still: nothing is valid until a new ping is answered. */
  distrustClock() {
    this.#offsetsS = [];
    this.#pingDueS = this.#trustedFromS = nowS();
  }

  /** Call several times a second. */
  keepUp() {
    const atS = nowS();
    if (this.ending) return;
    if (atS >= this.#deadlineS) this.#connect();
    if (this.#socket?.readyState === WebSocket.OPEN && atS >= this.#pingDueS) {
      this.#pingDueS = atS + HEARTBEAT_S;
      this.#send({ type: "ping", sent_s: atS, round_trip_s: this.#roundTripS });
    }
  }

  /** @param {object} sample */
  submit(sample) {
    this.#backlog.push(sample);
    this.#forget(this.#backlog.length - MAX_BACKLOG);
    this.#sendBacklog(this.#backlog.length - 1);
  }

  #connect() {
    this.#abandon();
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}${carPath}/display`);
    let opened = false;
    this.#socket = socket;
    this.#deadlineS = nowS() + OPEN_WITHIN_S;
    socket.onopen = () => {
      opened = true;
      this.#deadlineS = nowS() + OPEN_WITHIN_S;
      this.#strayHellos += 1;
      this.#send({ type: "hello", stream: this.#stream });
      this.keepUp();
      this.#sendBacklog(0);
    };
    socket.onmessage = (event) => {
      this.#deadlineS = nowS() + SILENT_FOR_S;
      this.#receive(JSON.parse(event.data));
      this.#onChange();
    };
    socket.onclose = ({ code }) => {
      // The late hello of a socket that we gave up replaces this one, and that is no other screen.
      if (ENDINGS[code] === "replaced" && this.#strayHellos > 0) this.#strayHellos -= 1;
      else this.ending = ENDINGS[code] ?? null;
      this.#abandon();
      this.#deadlineS = nowS() + RETRY_AFTER_S;
      if (!opened) this.#askIfRevoked();
      this.#onChange();
    };
  }

  #abandon() {
    const socket = this.#socket;
    if (socket) {
      socket.onopen = socket.onmessage = socket.onclose = null;
      socket.close();
    }
    this.#socket = this.#roundTripS = null;
    this.#displayIsOfThisSocket = false;
    this.distrustClock(); // The next server may have another clock.
  }

  /** A browser does not tell why a socket was refused; it does for a request. */
  async #askIfRevoked() {
    try {
      const answer = await fetch(manifestPath, { signal: AbortSignal.timeout(1000 * OPEN_WITHIN_S) });
      // A proxy's own 403 has no such body.
      if (answer.status !== 403 || !(await answer.json()).detail) return;
      this.ending = "revoked";
      this.#abandon();
    } catch {
      // The server is out of reach, which the screen says already.
    }
  }

  /** @param {{type: "display"} & Display | {type: "pong", sent_s: number, server_s: number}
   *   | {type: "ack", first_seq: number, count: number}} message */
  #receive(message) {
    if (message.type === "display") {
      if (!this.#displayIsOfThisSocket) this.#strayHellos -= 1;
      this.latest = message;
      this.#displayIsOfThisSocket = true;
    } else if (message.type === "pong" && message.sent_s >= this.#trustedFromS) {
      const tookS = nowS() - message.sent_s;
      this.#roundTripS = tookS <= MAX_ROUND_TRIP_S ? tookS : null;
      this.#offsetsS = [...this.#offsetsS, message.sent_s - message.server_s].slice(-PONGS_KEPT);
    } else if (message.type === "ack") {
      this.#forget(message.first_seq + message.count - this.#firstSeq);
    }
  }

  /** @param {number} count */
  #forget(count) {
    this.#firstSeq += this.#backlog.splice(0, count).length;
  }

  /** @param {number} from */
  #sendBacklog(from) {
    for (let index = from; index < this.#backlog.length; index += MAX_BATCH) {
      const samples = this.#backlog.slice(index, index + MAX_BATCH);
      this.#send({ type: "samples", sent_s: nowS(), first_seq: this.#firstSeq + index, samples });
    }
  }

  /** @param {object} message */
  #send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify({ v: 1, ...message }));
  }
}
