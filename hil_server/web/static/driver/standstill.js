// A standing phone may give no new fix, and neither does one that has lost the sky. This tells them apart:
// the last fix has to show a stop, and nothing since may speak against it.

/** @import {Fix} from "./protocol" */
import { tabMemory } from "./memory.js";

const STANDING_MPS = 0.5; // Below the server's limit, so the page never calls a stop that it would not.
const STOPPING_MPS = 1.5; // From here, braking that would end within a second counts as a stop.
const MAX_BRAKING_MPS2 = 4; // More is likelier a fault of the receiver.
const COMPARE_OVER_S = 0.9;
const M_PER_DEGREE = 111_200;
const SMOOTH_OVER_MS = 500; // Takes out the engine's shaking.
const PULLING_AWAY_MPS2 = 0.4;

export class Standstill {
  #stopped = false;
  /** @type {(Fix & {speedMps: number})[]} */
  #fixes = [];
  /** @type {number[] | null} */
  #force = null;
  /** @type {number[] | null} */
  #forceAtRest = null;
  #feltMs = 0;

  constructor() {
    addEventListener("devicemotion", (event) => this.#feel(event));
  }

  /** Ask once the fixes have stopped. From then on the motion sensor watches over the answer. */
  holds() {
    this.#forceAtRest ??= this.#force;
    return this.#stopped;
  }

  /** The car may have moved. Only a new fix can show a stop again. */
  doubt() {
    this.#stopped = false;
  }

  /** @param {Fix} fix */
  note(fix) {
    while (fix.t_s - this.#fixes[1]?.t_s >= COMPARE_OVER_S) this.#fixes.shift();
    const before = this.#fixes.at(0);
    const elapsedS = before ? fix.t_s - before.t_s : Infinity;
    // Phones leave the speed out when they stand. So does a first fix after a reload in mid-drive.
    const unknownMps = tabMemory.get("moving") ? Infinity : 0;
    const movedMps = before ? distanceM(before, fix) / elapsedS : unknownMps;
    const speedMps = (fix.gps_speed_kmh ?? movedMps * 3.6) / 3.6;
    const brakingMps2 = before ? Math.min((before.speedMps - speedMps) / elapsedS, MAX_BRAKING_MPS2) : 0;
    // A speed from two positions is that of half a second ago.
    const nowMps = fix.gps_speed_kmh == null ? speedMps - brakingMps2 / 2 : speedMps;
    this.#stopped = speedMps <= STANDING_MPS || nowMps <= Math.min(brakingMps2, STOPPING_MPS);
    this.#forceAtRest = null;
    this.#fixes.push({ ...fix, speedMps: Number.isFinite(speedMps) ? speedMps : 0 });
    tabMemory.set("moving", !this.#stopped);
  }

  /** @param {DeviceMotionEvent} event */
  #feel({ accelerationIncludingGravity: felt, timeStamp }) {
    if (felt?.x == null) return;
    const share = Math.min((timeStamp - this.#feltMs) / SMOOTH_OVER_MS, 1);
    const now = [felt.x, felt.y ?? 0, felt.z ?? 0];
    const force = (this.#force ?? now).map((old, axis) => old + share * (now[axis] - old));
    const change = this.#forceAtRest?.map((atRest, axis) => force[axis] - atRest) ?? [];
    if (Math.hypot(...change) > PULLING_AWAY_MPS2) this.doubt();
    this.#force = force;
    this.#feltMs = timeStamp;
  }
}

/** @param {Fix} a @param {Fix} b */
function distanceM(a, b) {
  return M_PER_DEGREE * Math.hypot(a.lat - b.lat, (a.lon - b.lon) * Math.cos((a.lat * Math.PI) / 180));
}
