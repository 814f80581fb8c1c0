// Commands to an ELM327 on a port, and its replies, in whatever pieces they come.

import { ReplyParser } from "./replies.js";
import { AdapterError } from "./troubles.js";

const PROMPT = ">";
const PROGRESS_NOTE = /(SEARCHING|BUS ?INIT)[\s:.]*$/;
const STOP_S = 0.3; // For an interrupted chip to come back to its prompt.
const MAX_PENDING = 4096; // A device that floods is no adapter, and must not fill the memory.
export const AUTOMATIC = "0"; // The adapter's own search for the bus.
export const TRIES = 3; // An adapter that runs a command behind shows an answer only at the next request.
export const POLL_S = 0.1;
export const REPLY_S = 1.6; // Enough for a 1 Hz adapter, and silence is still noticed within 2 s.
export const RESET_S = 3;

/** @param {number} seconds */
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

export class ElmLink {
  #port;
  #parser = new ReplyParser();
  #pending = "";
  /** @type {AdapterError | null} */
  #dropped = null;
  #writing = Promise.resolve();
  #wake = () => {};

  /** @param {import("./devices").Port} port */
  constructor(port) {
    this.#port = port;
  }

  /** @param {number} guess */
  open(guess) {
    /** @param {Uint8Array} bytes */
    const take = (bytes) => {
      const text = Array.from(bytes, (byte) => (byte ? String.fromCharCode(byte) : "")).join("");
      this.#pending = (this.#pending + text).slice(0, MAX_PENDING);
      if (text.includes(PROMPT)) this.#wake();
    };
    return this.#port.open(guess, take, this.drop);
  }

  /** Makes whatever waits for the adapter fail. @param {unknown} [cause] */
  drop = (cause) => {
    this.#dropped ??= cause instanceof AdapterError ? cause : new AdapterError("unreachable");
    this.#wake();
  };

  /** Any character would interrupt it now. */
  get isStartingBus() {
    return PROGRESS_NOTE.test(this.#pending);
  }

  /** @param {string} command @param {number} timeoutS */
  async ask(command, timeoutS) {
    const stopped = [];
    if (this.isStartingBus) {
      // The chip drops the character that stops it, and the rest of a request could mean something else.
      this.#write(" ");
      stopped.push(...(await this.replies(STOP_S)));
    }
    if (this.#pending) this.#pending += "\r"; // Or the echo's digits could complete a frame that was cut.
    this.#write(`${command}\r`);
    return [...stopped, ...(await this.replies(timeoutS))];
  }

  /** @param {string} command @param {number} timeoutS */
  async lastReply(command, timeoutS) {
    const reply = (await this.ask(command, timeoutS)).at(-1);
    if (!reply) throw new AdapterError("silent");
    return reply;
  }

  /** @param {string} bus */
  async chooseBus(bus) {
    // ATTP leaves the adapter's memory alone, but some clones lack it.
    let command = bus === AUTOMATIC ? "ATSP" : "ATTP";
    for (let tries = 0; tries < TRIES; tries++) {
      const { text } = await this.lastReply(command + bus, RESET_S);
      if (text.includes("OK")) return;
      if (text.endsWith("?")) command = "ATSP";
    }
  }

  /** Every reply that has come by the time that one has. @param {number} timeoutS */
  async replies(timeoutS) {
    if (timeoutS > 0 && !this.#dropped && !this.#pending.includes(PROMPT))
      await new Promise((resolve) => {
        const timer = setTimeout(resolve, 1000 * timeoutS);
        this.#wake = () => resolve(clearTimeout(timer));
      });
    if (this.#dropped) throw this.#dropped;
    const whole = this.#pending.split(PROMPT);
    this.#pending = whole.pop() ?? "";
    return whole.map((raw) => this.#parser.parse(raw));
  }

  /** One at a time, as Bluetooth demands. Nothing waits for it, as a write can hang. @param {string} text */
  #write(text) {
    const bytes = new TextEncoder().encode(text);
    this.#writing = this.#writing
      .then(() => (this.#dropped ? undefined : this.#port.write(bytes)))
      .catch(this.drop);
  }
}
