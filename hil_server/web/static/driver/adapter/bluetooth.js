// The way to a Bluetooth Low Energy adapter.

/** @import {BluetoothDevice, Characteristic, Port, Service} from "./devices" */
import { AdapterError } from "./troubles.js";

/** @param {string} short */
const uuid = (short) => `0000${short}-0000-1000-8000-00805f9b34fb`;
const SERVICES = [uuid("fff0"), uuid("ffe0"), uuid("18f0"), "e7810a71-73ae-499d-8c15-faa9aef0c3f2"];
const CONNECT_WITHIN_MS = 15_000;
const PAIR_WITHIN_MS = 120_000; // The system ends its own prompt sooner.
const PROMPT_LIKELY_AFTER_MS = 1500;

/** @implements {Port} */
export class BluetoothPort {
  /** @type {Promise<unknown> | null} */
  pairing = null;
  #hasWritten = false;
  #device;
  /** @type {Characteristic | null} */
  #writer = null;
  #listening = new AbortController();

  /** Needs a tap. Adapters seldom advertise their service, so every device is offered. */
  static async choose() {
    const device = await navigator.bluetooth.requestDevice({
      acceptAllDevices: true,
      optionalServices: SERVICES,
    });
    return new BluetoothPort(device);
  }

  /** @param {BluetoothDevice} device */
  constructor(device) {
    this.#device = device;
  }

  /** @type {Port["open"]} */
  async open(guess, onBytes, onDrop) {
    // Connecting to a device that is out of range can hang. A disconnect makes it fail.
    const patience = setTimeout(() => this.#device.gatt.disconnect(), CONNECT_WITHIN_MS);
    const server = await this.#device.gatt.connect().finally(() => clearTimeout(patience));
    this.#listening = new AbortController();
    this.#hasWritten = false;
    const pairs = await this.#allowingPairing(server.getPrimaryServices().catch(noneFound).then(pairsOf));
    if (!pairs.length) throw new AdapterError(this.#writer ? "unreachable" : "wrong_device");
    const [notifier, writer] = pairs[guess % pairs.length];
    this.#writer = writer;
    const { signal } = this.#listening;
    const take = () => {
      const { buffer, byteOffset, byteLength } = notifier.value;
      onBytes(new Uint8Array(buffer, byteOffset, byteLength));
    };
    notifier.addEventListener("characteristicvaluechanged", take, { signal });
    this.#device.addEventListener("gattserverdisconnected", onDrop, { signal });
    await this.#allowingPairing(notifier.startNotifications());
  }

  /** Every command fits into one 20-byte packet. @param {Uint8Array} bytes */
  async write(bytes) {
    const writer = this.#writer;
    if (!writer) return;
    const writing =
      writer[writer.properties.write ? "writeValueWithResponse" : "writeValueWithoutResponse"](bytes);
    await (this.#hasWritten ? writing : this.#allowingPairing(writing));
    this.#hasWritten = true;
  }

  async close() {
    this.#listening.abort();
    this.#device.gatt.disconnect();
  }

  /**
   * Any first use of an adapter may make the system ask for pairing, and a disconnect would cut its prompt.
   * @template Result @param {Promise<Result>} operation
   */
  async #allowingPairing(operation) {
    /** @type {(reason: unknown) => void} */
    let giveUp = () => {};
    /** @type {Promise<never>} */
    const givenUp = new Promise((_, reject) => {
      giveUp = reject;
    });
    const outcome = Promise.race([operation, givenUp]);
    const notePrompt = () => {
      this.pairing = outcome.catch(() => {});
    };
    const timers = [setTimeout(notePrompt, PROMPT_LIKELY_AFTER_MS), setTimeout(giveUp, PAIR_WITHIN_MS)];
    this.#listening.signal.addEventListener("abort", giveUp);
    try {
      return await outcome;
    } catch (error) {
      throw this.pairing || /pair|auth|encrypt|security/i.test(`${error}`)
        ? new AdapterError("unpaired")
        : error;
    } finally {
      timers.forEach(clearTimeout);
      this.pairing = null;
    }
  }
}

/** @param {DOMException} error @returns {never[]} */
function noneFound(error) {
  if (error.name !== "NotFoundError") throw error;
  return [];
}

/**
 * Each way to pair a characteristic that notifies with one that takes writes, the likeliest first. Makers
 * disagree on which is which, so only their properties count.
 * @param {Service[]} services
 */
async function pairsOf(services) {
  const pairs = [];
  for (const service of services) {
    const all = await service.getCharacteristics().catch(noneFound);
    const writers = all.filter(({ properties }) => properties.write || properties.writeWithoutResponse);
    const usuallyOne = service.uuid.toLowerCase() === uuid("ffe0");
    for (const notifier of all.filter(({ properties }) => properties.notify || properties.indicate)) {
      /** @param {Characteristic} writer */
      const rank = (writer) => Number((writer === notifier) !== usuallyOne);
      for (const writer of writers.sort((a, b) => rank(a) - rank(b))) pairs.push([notifier, writer]);
    }
  }
  return pairs;
}
