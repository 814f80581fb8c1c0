// The way to an adapter on USB, or to a classic Bluetooth one that is paired with the phone.

/** @import {Port} from "./devices" */
import { phoneMemory } from "../memory.js";

const BAUDS = [38_400, 9_600, 115_200, 230_400, 57_600, 19_200]; // The two factory settings first.
const KEY = "serial_port";

/** A port has no name. It is known by its make, and its place among those of that make. @param {SerialPort} port */
const makeOf = (port) => JSON.stringify(port.getInfo?.() ?? {});
/** An idle Bluetooth port counts as not connected. @param {SerialPort} port */
const mayOpen = (port) => port.connected !== false || makeOf(port).includes("bluetooth");

const allowedPorts = async () => (await navigator.serial?.getPorts().catch(() => [])) ?? [];

/** @param {SerialPort} port */
async function remember(port) {
  const alike = (await allowedPorts()).filter((other) => makeOf(other) === makeOf(port));
  phoneMemory.set(KEY, { make: makeOf(port), place: Math.max(0, alike.indexOf(port)) });
}

/** @implements {Port} */
export class SerialLine {
  #chosen;
  /** @type {{make: string, place: number} | null} */
  #known = phoneMemory.get(KEY);
  /** @type {SerialPort | null} */
  #port = null;
  /** @type {ReadableStreamDefaultReader<Uint8Array> | null} */
  #reader = null;
  /** @type {WritableStreamDefaultWriter<Uint8Array> | null} */
  #writer = null;
  #reading = Promise.resolve();

  /** Needs a tap. */
  static async choose() {
    const port = await navigator.serial.requestPort();
    await remember(port);
    return new SerialLine(port);
  }

  /** To the port of an earlier visit, if it is there. Needs no tap. */
  static async remembered() {
    const line = new SerialLine(null);
    return (await line.#ports()).length ? line : null;
  }

  /** So that the next first tap does not go to it. */
  static forget() {
    phoneMemory.set(KEY, { make: "none", place: 0 });
  }

  /** @param {SerialPort | null} chosen */
  constructor(chosen) {
    this.#chosen = chosen;
  }

  /** @type {Port["open"]} */
  async open(guess, onBytes, onDrop) {
    const ports = await this.#ports();
    const port = ports[guess % ports.length];
    await port.open({ baudRate: BAUDS[Math.floor(guess / ports.length) % BAUDS.length] });
    this.#port = port;
    this.#writer = port.writable?.getWriter() ?? null;
    this.#reading = this.#read(port, onBytes).finally(onDrop);
  }

  /** @param {Uint8Array} bytes */
  async write(bytes) {
    await this.#writer?.write(bytes);
  }

  async close() {
    const port = this.#port;
    this.#port = null;
    await Promise.allSettled([this.#reader?.cancel(), this.#writer?.abort(), this.#reading]);
    this.#writer?.releaseLock();
    this.#reader = this.#writer = null;
    await port?.close();
  }

  /** Call once a car has answered through it. */
  async remember() {
    if (this.#port) await remember(this.#port);
  }

  /** The likeliest first. An adapter that is plugged in again comes back as another port of its make. */
  async #ports() {
    if (this.#chosen && mayOpen(this.#chosen)) return [this.#chosen];
    const make = this.#chosen ? makeOf(this.#chosen) : this.#known?.make;
    const ports = (await allowedPorts()).filter((port) => !make || makeOf(port) === make);
    return [...ports.splice(this.#known?.place ?? 0, 1), ...ports].filter(mayOpen);
  }

  /** @param {SerialPort} port @param {(bytes: Uint8Array) => void} onBytes */
  async #read(port, onBytes) {
    while (port === this.#port && port.readable) {
      const reader = port.readable.getReader();
      this.#reader = reader;
      try {
        for (let part = await reader.read(); !part.done; part = await reader.read()) onBytes(part.value);
        return;
      } catch {
        // After a framing error the port has a new stream. The mark spoils the frame that lost bytes.
        onBytes(Uint8Array.of(0xff));
      } finally {
        reader.releaseLock();
      }
    }
  }
}
