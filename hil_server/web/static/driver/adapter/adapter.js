// The adapter as the page sees it: choosing one, and what to say of it. Nothing here loads until it is used.

/** @import {Sample} from "../protocol" */
/** @import {Check} from "../readiness.js" */
import { tabMemory } from "../memory.js";
import { BluetoothPort } from "./bluetooth.js";
import { CarReader } from "./car_reader.js";
import { SerialLine } from "./serial.js";
import { SignalDialog } from "./signal_dialog.js";
import { TROUBLES } from "./troubles.js";

export class Adapter {
  /** @type {CarReader | null} */
  #reader = null;
  /** @type {import("./troubles.js").Trouble | null} */
  #whyNone = null;
  /** @type {import("./devices").Port | null} */
  #port = null;
  #speedKmh = 0;
  #hasFuel = false;
  signals = new SignalDialog(() => this.#port && this.#read(this.#port));
  #onSample;
  #wantsFuel;

  /** @param {(sample: Sample) => void} onSample @param {() => boolean} wantsFuel */
  constructor(onSample, wantsFuel) {
    this.#onSample = onSample;
    this.#wantsFuel = wantsFuel;
  }

  /** Null until an adapter is asked for. @returns {Check | null} */
  get check() {
    if (!this.#reader) return this.#whyNone && TROUBLES[this.#whyNone];
    const [trouble, note] = [this.#port?.pairing ? "pairing" : this.#reader.trouble, this.#reader.note];
    const given = this.#hasFuel ? "Speed, fuel" : this.#reader.hasReadBattery && "Speed, battery";
    const ready = given && this.#wantsFuel() && !note ? given : `${Math.round(this.#speedKmh)} km/h`;
    const [tone, state, remedy] = trouble ? TROUBLES[trouble] : ["ready", ready];
    return [tone, state, [note, remedy].filter(Boolean).join(" ")];
  }

  /** For the header, while driving. */
  get label() {
    return { ready: "OBD", optional: "" }[this.check?.[0] ?? "optional"] ?? "No OBD";
  }

  /** Call on a tap. The first one goes to a serial port that is known already. @param {boolean} serial */
  async choose(serial) {
    this.#whyNone = "connecting";
    try {
      const known = this.#reader || serial ? null : await SerialLine.remembered();
      const bluetooth =
        !serial && navigator.bluetooth && (await navigator.bluetooth.getAvailability?.()) !== false;
      await this.#read(
        known ?? (await (bluetooth || !navigator.serial ? BluetoothPort : SerialLine).choose()),
      );
    } catch (error) {
      const cancelled = error instanceof DOMException && error.name === "NotFoundError";
      this.#whyNone = cancelled ? "none_chosen" : "refused";
    }
  }

  /** After a reload. A browser remembers serial ports, but gives a Bluetooth device only on a tap. */
  async resume() {
    const port = tabMemory.get("adapter") === "serial" ? await SerialLine.remembered() : null;
    if (port) await this.#read(port);
    else this.#whyNone = "forgotten";
  }

  stop() {
    return this.#reader?.stop();
  }

  /** @param {import("./devices").Port} port */
  async #read(port) {
    const before = this.#reader;
    await this.stop();
    if (this.#reader !== before) return; // Another tap was quicker.
    tabMemory.set("adapter", port instanceof SerialLine ? "serial" : "bluetooth");
    [this.#port, this.#hasFuel] = [port, false];
    let isProven = false;
    /** @param {Sample} sample */
    const take = (sample) => {
      this.#speedKmh = sample.obd_speed_kmh ?? 0;
      this.#hasFuel ||= "fuel_rate_lph" in sample;
      if (!isProven && port instanceof SerialLine) port.remember();
      else if (!isProven) SerialLine.forget();
      isProven = true;
      this.#onSample(sample);
    };
    this.#reader = new CarReader(port, take, this.#wantsFuel, this.signals.signalSet);
  }
}
