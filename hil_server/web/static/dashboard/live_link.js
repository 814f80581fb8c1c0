/** The WebSocket: asks for an update once the last is drawn, notices silence, and reconnects. */

/** @import { Update } from "./protocol.js" */
import { call, Refusal, token } from "./api.js";

const PROTOCOL_VERSION = 1;
const ALARM_AFTER_MS = 3000; // An update is due 0.2 s after asking.
const FIRST_PATIENCE_MS = 5000;
const MAX_PATIENCE_MS = 20_000; // The first update holds the whole history, which a slow link needs time for.
const RETRY_AFTER_MS = 1000;
const HIDDEN_PACE_MS = 1000;
const LATE_TIMER_MS = 250;

export class LiveLink {
  /** @type {WebSocket | null} */
  #socket = null;
  #alarmTimer = 0;
  #giveUpTimer = 0;
  #patience_ms = FIRST_PATIENCE_MS;
  #refusal = "";
  #probing = false;
  #onUpdate;
  #onLoss;

  /**
   * @param {(update: Update, first: boolean) => void} onUpdate `first` starts a connection's history.
   * @param {(advice: string) => void} onLoss
   */
  constructor(onUpdate, onLoss) {
    this.#onUpdate = onUpdate;
    this.#onLoss = onLoss;
    this.#connect();
  }

  #connect() {
    const address = new URL("api/live", location.href);
    address.protocol = address.protocol.replace("http", "ws");
    // Some proxies strip a socket's query, so the secret travels as a subprotocol.
    const socket = new WebSocket(address, ["hil", `token.${token}`]);
    this.#socket = socket;
    let first = true;
    socket.onmessage = (message) => {
      /** @type {Update} */
      const update = JSON.parse(message.data);
      if (update.v !== PROTOCOL_VERSION)
        return this.#drop("The server has another version. Reload this page.");
      this.#stopTimers();
      this.#patience_ms = FIRST_PATIENCE_MS;
      this.#refusal = "";
      this.#askAfterDrawing(socket);
      this.#onUpdate(update, first);
      first = false;
    };
    socket.onclose = (closing) => {
      this.#drop(closing.reason);
      if (first) this.#checkSecret();
    };
    this.#expectUpdate();
  }

  /** @param {WebSocket} socket */
  #askAfterDrawing(socket) {
    const ask = () => {
      cancelAnimationFrame(frame);
      clearTimeout(timer);
      if (socket !== this.#socket) return;
      socket.send("next");
      this.#expectUpdate();
    };
    const frame = requestAnimationFrame(ask);
    // A hidden tab draws nothing, but its title must still raise alarms.
    const timer = setTimeout(ask, HIDDEN_PACE_MS);
  }

  #expectUpdate() {
    const due_ms = performance.now() + ALARM_AFTER_MS;
    this.#alarmTimer = setTimeout(() => {
      // A late timer means that this page was busy, and the update may be next in its queue.
      const grace_ms = performance.now() - due_ms > LATE_TIMER_MS ? LATE_TIMER_MS : 0;
      this.#alarmTimer = setTimeout(() => {
        this.#reportLoss();
        this.#giveUpTimer = setTimeout(() => {
          this.#patience_ms = Math.min(this.#patience_ms * 1.5, MAX_PATIENCE_MS);
          this.#drop();
        }, this.#patience_ms - ALARM_AFTER_MS);
      }, grace_ms);
    }, ALARM_AFTER_MS);
  }

  #stopTimers() {
    clearTimeout(this.#alarmTimer);
    clearTimeout(this.#giveUpTimer);
  }

  /** Does not wait for the close to finish: on a dead link it never would. */
  #drop(reason = "") {
    this.#stopTimers();
    if (this.#socket) {
      this.#socket.onmessage = null;
      this.#socket.onclose = null;
      this.#socket.close();
      this.#socket = null;
    }
    this.#refusal = reason || this.#refusal;
    this.#reportLoss();
    setTimeout(() => this.#connect(), RETRY_AFTER_MS);
  }

  #reportLoss() {
    this.#onLoss(this.#refusal || "Trying to reconnect.");
  }

  /** Browsers hide why a socket was refused, so ask over HTTP. */
  async #checkSecret() {
    if (this.#probing) return;
    this.#probing = true;
    await call("GET", "access").catch((error) => {
      this.#refusal = error instanceof Refusal && error.status === 401 ? error.message : "";
    });
    this.#probing = false;
  }
}
