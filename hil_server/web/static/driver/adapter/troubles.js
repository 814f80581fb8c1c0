// What can be wrong with an adapter or the car behind it, and what to tell the driver.

/** @import {Check} from "../readiness.js" */
/** @import {Reply} from "./replies.js" */
/** @typedef {keyof typeof TROUBLES} Trouble */

const MIN_BATTERY_V = 6; // Less means that the adapter runs on USB power alone.
const CHARGING_V = 13.3; // A battery at rest is below it, so more means that the car is switched on.
const USE_GPS = "Many electric cars need a signal set, or drive on GPS speed.";

/** @satisfies {Record<string, Check>} */
export const TROUBLES = {
  none_chosen: [
    "optional",
    "None chosen",
    "Not in the list? Plug it in, close other OBD apps, or pair it first.",
  ],
  refused: [
    "fault",
    "Not allowed",
    "Turn on Bluetooth, let this browser find nearby devices, and tap again.",
  ],
  forgotten: ["fault", "Needs a tap", "After a reload, tap Connect adapter. GPS speed is used until then."],
  connecting: ["busy", "Connecting"],
  pairing: ["busy", "Pairing", "If the phone asks to pair with the adapter, accept."],
  unpaired: [
    "fault",
    "Not paired",
    "Pairing failed. Unplug the adapter for 30 s, plug it in, and accept when the phone asks.",
  ],
  searching: ["busy", "Searching", "The adapter is looking for the car, which can take a minute."],
  unreachable: ["fault", "Not found", "The adapter cannot be reached. Push it in, and close other OBD apps."],
  wrong_device: ["fault", "Wrong device", "That is no ELM327 adapter that this page knows. Choose another."],
  silent: ["fault", "Silent", "The adapter does not answer. Push it firmly in, and close other OBD apps."],
  late: ["fault", "Too slow", "The adapter answers too late. Move the phone closer, or try another."],
  speed_stopped: ["fault", "No speed", "The car has stopped giving its speed. GPS speed is used meanwhile."],
  no_speed: ["fault", "No speed", `The car answers, but not with its speed. ${USE_GPS}`],
  no_speed_signal: ["fault", "No speed", "GPS speed is used."],
  no_signals: ["fault", "No car", "Switch the car on, and check that the signal set is its model's."],
  no_power: ["fault", "No power", "The adapter has no power from the car. Push it in, and check the fuse."],
  faulty: ["fault", "Faulty", "The adapter's replies make no sense. Plug it in again, or try another."],
  mute_car: ["fault", "No car", `The ignition seems to be on, but the car does not answer. ${USE_GPS}`],
  ignition: ["fault", "No car", `The car does not answer. Switch the ignition on. ${USE_GPS}`],
};

/** The adapter has to be set up again. */
export class AdapterError extends Error {
  /** @param {Trouble} trouble */
  constructor(trouble) {
    super(trouble);
    this.trouble = trouble;
  }
}

/**
 * The likeliest cause, from all that the search was told.
 * @param {Reply[]} replies @param {number} batteryV NaN if unknown. @returns {Trouble}
 */
export function failedSearch(replies, batteryV) {
  if (replies.some((reply) => reply.fromCar)) return "no_speed";
  if (batteryV < MIN_BATTERY_V) return "no_power";
  const unclear = replies.filter((reply) => !reply.noBus && !reply.text.includes("NO DATA"));
  if (2 * unclear.length >= replies.length) return "faulty";
  return batteryV >= CHARGING_V ? "mute_car" : "ignition";
}
