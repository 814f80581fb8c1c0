// Lets the driver choose an OBDb signal set, which this phone then keeps for this car's link.

/** @import {Choices, Entry} from "./signal_set.js" */
import { phoneMemory } from "../memory.js";
import { entriesOf, factorOf, ROLES, signalSetOf } from "./signal_set.js";

/** @typedef {{name: string, entries: Entry[], choices: Choices}} SignalFile */

const KEY = `signals.${location.pathname}`;
const MAX_BYTES = 5_000_000;
const LABELS = { speed: "Speed", volts: "Battery voltage", amps: "Battery current" };
const HELP =
  "Most electric cars answer only their maker's requests. Choose the file signalsets/v3/default.json " +
  "of the model's OBDb repository. The car is only ever sent read requests.";

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {object} properties @param {(Node | string)[]} children
 */
function make(tag, properties, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  element.append(...children);
  return element;
}

/** @param {File} file @returns {Promise<SignalFile>} */
async function readFile(file) {
  if (file.size > MAX_BYTES) throw new Error("is too large. Is it the right file?");
  const bytes = new Uint8Array(await file.arrayBuffer());
  const zeroAt = bytes.subarray(0, 4).indexOf(0); // As Windows may save it, in UTF-16.
  const encoding = zeroAt < 0 ? "utf-8" : zeroAt % 2 ? "utf-16le" : "utf-16be";
  let content;
  try {
    content = JSON.parse(new TextDecoder(encoding).decode(bytes));
  } catch {
    throw new Error("is not JSON. Download the raw file, not its web page.");
  }
  const entries = entriesOf(content);
  if (!entries.length) throw new Error("holds no speed, voltage or current. Try the file of the car's make.");
  return { name: file.name, entries, choices: {} };
}

export class SignalDialog {
  /** @type {SignalFile | null} */
  #file = phoneMemory.get(KEY);
  #dialog = make("dialog", { id: "signal-dialog" });
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  get signalSet() {
    return this.#file && signalSetOf(this.#file.entries, this.#file.choices);
  }

  show() {
    if (!this.#dialog.isConnected) {
      const href = new URL("signal_dialog.css", import.meta.url).href;
      document.body.append(make("link", { rel: "stylesheet", href }), this.#dialog);
    }
    this.#draw();
    this.#dialog.showModal();
  }

  close() {
    this.#dialog.close();
  }

  /** @param {SignalFile | null} file */
  #keep(file) {
    this.#file = file;
    phoneMemory.set(KEY, file);
    this.#draw();
    this.#onChange();
  }

  #draw(fault = "") {
    const [file, signalSet] = [this.#file, this.signalSet];
    const input = make("input", { type: "file", hidden: true });
    input.onchange = async () => {
      const chosen = input.files?.[0];
      try {
        if (chosen) this.#keep(await readFile(chosen));
      } catch (error) {
        this.#draw(`${chosen?.name} ${/** @type {Error} */ (error).message}`);
      }
    };
    const [volts, amps] = signalSet?.batteries[0] ?? [];
    const found = { speed: signalSet?.speeds[0], volts, amps };
    const lists = ROLES.flatMap((role) => {
      if (!file) return [];
      const fitting = file.entries.filter((entry) => factorOf(role, entry));
      const automatic = file.choices[role] ? "Automatic" : `Automatic: ${found[role]?.id ?? "none found"}`;
      const options = fitting.map(({ signal }) => new Option(`${signal.name} (${signal.id})`, signal.id));
      const list = make("select", {}, new Option(automatic, ""), ...options);
      list.value = file.choices[role] ?? "";
      list.onchange = () => this.#keep({ ...file, choices: { ...file.choices, [role]: list.value } });
      return make("label", {}, LABELS[role], list);
    });
    const buttons = [
      make("button", { onclick: () => input.click() }, "Choose file"),
      make("button", { onclick: () => this.#keep(null), hidden: !file }, "Remove"),
      make("button", { onclick: () => this.close() }, "Done"),
    ];
    this.#dialog.replaceChildren(
      make("h3", {}, file?.name ?? "Signal set"),
      ...(file ? lists : [make("p", {}, HELP)]),
      make("p", { role: "alert" }, fault || (signalSet?.warnings.join("\n") ?? "")),
      make("div", {}, input, ...buttons),
    );
  }
}
