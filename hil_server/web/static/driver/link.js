// The conversation with the server: heartbeat, reconnection, sending samples, and how long advice holds.

/** @import {Display, Ending, Sample, ServerMessage} from "./protocol" */
import { Backlog } from "./backlog.js";
import { nowS } from "./clock.js";
import { phoneMemory } from "./memory.js";

const HEARTBEAT_S = 1;
const SILENT_FOR_S = 4; // A dead socket stays OPEN for a minute.
const OPEN_WITHIN_S = 6;
const RETRY_AFTER_S = 1;
const PONGS_KEPT = 30; // Few enough that the two clocks cannot drift apart meanwhile.
const MAX_ROUND_TRIP_S = 60;
/** @type {Record<number, Ending>} */
const ENDINGS = { 4001: "replaced", 4003: "revoked", 4004: "outdated" };

const carPath = location.pathname;
const FLAG_KEY = `red_flag ${carPath}`;
export const manifestPath = `${carPath}/manifest.webmanifest`;

export class Link {
  /** @type {Ending | null} */
  ending = null;
  /** The newest, however old. @type {Display | null} */
  latest = null;
  /** It never expires, and outlasts the page: only a display without it lifts it. @type {boolean} */
  redFlag = phoneMemory.get(FLAG_KEY) ?? false;
  backlog = new Backlog(carPath);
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
  #flagShown = false;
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

  /** Tells the operator whether the driver can see the red flag. @param {boolean} shown */
  confirmFlag(shown) {
    if (shown !== this.#flagShown) this.#pingDueS = 0;
    this.#flagShown = shown;
  }

  /** Call several times a second. */
  keepUp() {
    const atS = nowS();
    if (this.ending) return;
    if (atS >= this.#deadlineS) this.#connect();
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    if (atS >= this.#pingDueS) {
      this.#pingDueS = atS + HEARTBEAT_S;
      this.#send({ type: "ping", sent_s: atS, round_trip_s: this.#roundTripS, red_flag: this.#flagShown });
    }
    // One batch a call, which the server's limits allow for any length of backlog.
    if (!this.backlog.busy) this.#sendNewest();
  }

  /** @param {Sample} sample */
  submit(sample) {
    this.backlog.add(sample);
    if (this.#socket?.readyState === WebSocket.OPEN) this.#sendNewest();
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
      this.#send({ type: "hello", stream: this.backlog.stream });
      this.keepUp();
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
    this.backlog.takeBack();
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

  /** @param {ServerMessage} message */
  #receive(message) {
    if (message.type === "display") {
      if (!this.#displayIsOfThisSocket) this.#strayHellos -= 1;
      if (this.redFlag !== !!message.red_flag) phoneMemory.set(FLAG_KEY, !this.redFlag);
      this.redFlag = !!message.red_flag;
      this.latest = message;
      this.#displayIsOfThisSocket = true;
    } else if (message.type === "pong" && message.sent_s >= this.#trustedFromS) {
      const tookS = nowS() - message.sent_s;
      this.#roundTripS = tookS <= MAX_ROUND_TRIP_S ? tookS : null;
      this.#offsetsS = [...this.#offsetsS, message.sent_s - message.server_s].slice(-PONGS_KEPT);
    } else if (message.type === "ack") {
      this.backlog.acknowledge(message.first_seq, message.count);
    }
  }

  #sendNewest() {
    const batch = this.backlog.take();
    if (batch) this.#send({ type: "samples", sent_s: nowS(), ...batch });
  }

  /** @param {object} message */
  #send(message) {
    this.#socket?.send(JSON.stringify({ v: 1, ...message }));
  }
}
