// Finds the best way in which a car tells its consumption, by the same rules and constants as hil-car.
// Cars list values that they never give, or give as 0, so a source counts only once it has given more.
// The battery counts only in a car without an engine, because a hybrid's energy comes from its fuel.

/** @import {Consumption} from "../protocol" */
import { BatteryMeter, wrongPower, wrongVoltage } from "./battery.js";
import { LISTS, PID } from "./requests.js";
import { TABLE } from "./table.js";

const [FUEL_RATES, AIR_FLOWS, MEASURED_LAMBDAS] = [
  TABLE.fuel_rates,
  TABLE.air_flows,
  TABLE.measured_lambdas,
].map((names) => names.map((name) => PID[name]));
const LAMBDAS = [...MEASURED_LAMBDAS, PID.commanded_lambda];
export const MAX_MISSES = 3; // In a row. A value that keeps the adapter waiting costs speed readings.
const MAX_MISSES_ONCE_GIVEN = 20;
const MAX_ZEROS = 10; // Before the next source gets its turn.
const BATTERY_READINGS_PER_FUEL = 5; // A fuel rate of 0 is still watched, as a hybrid's engine may start.
const MAX_FUEL_RATE_LPH = 500; // The server refuses more.

/** @param {number} code Of PID 51. */
export const kindOf = (code = 0) =>
  Object.keys(TABLE.fuel_codes).find((kind) => TABLE.fuel_codes[kind].includes(code));

/** Ask for `wanted()`, and pass each answer to `take`. */
export class FuelGauge {
  /** Why the battery's last reading was refused. */
  batteryFault = "";
  #battery;
  #batteryReadingsInARow = 0;
  #listed = new Set();
  /** Listed, and not given up on. */
  #offered = new Set([LISTS[0]]);
  /** What is asked only once. @type {Record<number, number>} */
  #facts = {};
  #records = Object.fromEntries(
    Object.values(PID).map((pid) => [pid, { misses: 0, zeros: 0, hasGiven: false }]),
  );
  /** Read just before each air flow. @type {number | null} */
  #lambda = null;
  #lambdaIsDue = true;
  #airReadings = 0;
  #saturatedReadings = 0;

  constructor(battery = new BatteryMeter()) {
    this.#battery = battery;
  }

  wanted() {
    const isNamed = (this.#kind() ?? "hybrid") !== "hybrid";
    const facts = [...LISTS, PID.fuel_type, ...(isNamed ? [] : [PID.diesel_flag])];
    const fact = facts.find((pid) => this.#offered.has(pid) && !(pid in this.#facts));
    /** @param {number} pid */
    const rank = (pid) =>
      this.#records[pid].hasGiven ? -1 : Math.floor(this.#records[pid].zeros / MAX_ZEROS);
    const sources = this.#sources().sort((a, b) => rank(a) - rank(b));
    const fuelIsDue = this.#batteryReadingsInARow >= BATTERY_READINGS_PER_FUEL;
    const source = sources.find((pid) => !fuelIsDue || pid !== PID.battery) ?? sources.at(0);
    const lambdaIsDue = this.#lambdaIsDue && AIR_FLOWS.some((pid) => pid === source);
    return fact ?? (lambdaIsDue ? (this.#lambdaPid() ?? source) : source);
  }

  /**
   * Returns the reading that this answer completes, if any.
   * @param {number} pid @param {number | null} given @param {number} [batteryV] @param {number | null} speedKmh
   * @returns {Consumption}
   */
  take(pid, given, batteryV, speedKmh = null) {
    const isLambda = LAMBDAS.includes(pid);
    const value = isLambda && (given ?? 0) < TABLE.lambda.richest ? null : given;
    if (isLambda) this.#lambda = value;
    if (isLambda || AIR_FLOWS.includes(pid)) this.#lambdaIsDue = !isLambda;
    this.#batteryReadingsInARow = pid === PID.battery ? this.#batteryReadingsInARow + 1 : 0;
    const record = this.#records[pid];
    record.misses = value === null ? record.misses + 1 : 0;
    if (record.misses >= (record.hasGiven ? MAX_MISSES_ONCE_GIVEN : MAX_MISSES)) this.#offered.delete(pid);
    if (value === null) return {};
    if (pid === PID.battery && batteryV) {
      this.batteryFault = wrongVoltage(batteryV) || wrongPower(value);
      if (this.batteryFault || this.#hasEngine()) return {};
      record.hasGiven = true;
      return this.#battery.reading(batteryV, (1000 * value) / batteryV, speedKmh);
    }
    if (value === 0) record.zeros += 1;
    else record.hasGiven = true;
    if (LISTS.includes(pid))
      for (let place = 1; place <= 32; place++)
        if ((value >>> (32 - place)) & 1)
          for (const set of [this.#listed, this.#offered]) set.add(pid + place);
    if ([...FUEL_RATES, ...AIR_FLOWS].includes(pid)) return record.hasGiven ? this.#reading(pid, value) : {};
    if (!isLambda) this.#facts[pid] = value;
    return {};
  }

  #kind() {
    return kindOf(this.#facts[PID.fuel_type]);
  }

  #fuelType() {
    if (this.#kind() === "petrol") return "petrol";
    return this.#kind() === "diesel" || this.#facts[PID.diesel_flag] ? "diesel" : undefined;
  }

  /** An electric car that does not say so may still list a fuel rate, and give 0 for it. */
  #hasEngine() {
    if (this.#kind()) return this.#kind() !== "electric";
    const hasBurnt = FUEL_RATES.some((pid) => this.#records[pid].hasGiven);
    return hasBurnt || [...AIR_FLOWS, ...MEASURED_LAMBDAS].some((pid) => this.#listed.has(pid));
  }

  #lambdaPid() {
    return (this.#fuelType() === "diesel" ? MEASURED_LAMBDAS : LAMBDAS).find((pid) => this.#offered.has(pid));
  }

  #sources() {
    const burnsKnownFuel = this.#kind() !== "electric" && this.#kind() !== "other";
    const airTells = this.#fuelType() !== "diesel" || this.#lambdaPid() !== undefined;
    const sources = burnsKnownFuel ? [...FUEL_RATES, ...(airTells ? AIR_FLOWS : [])] : [];
    return [...sources, ...(this.#hasEngine() ? [] : [PID.battery])].filter((pid) => this.#offered.has(pid));
  }

  /** @param {number} pid @param {number} value @returns {Consumption} */
  #reading(pid, value) {
    const [fuel, isAir] = [TABLE.fuels[this.#fuelType() ?? "petrol"], AIR_FLOWS.includes(pid)];
    const fuelGPerS = isAir ? this.#burnt(value / fuel.air_ratio) : value;
    if (fuelGPerS === null) return {};
    const rateLph = pid === PID.fuel_volume_rate ? value : (fuelGPerS * 3600) / fuel.density_g_per_l;
    if (rateLph > MAX_FUEL_RATE_LPH) return {};
    const source = isAir ? "air_flow" : "fuel_rate";
    return { fuel_rate_lph: rateLph, fuel_type: this.#fuelType(), consumption_source: source };
  }

  /** The fuel that is burnt, of what the air could burn. @param {number} atMostGPerS */
  #burnt(atMostGPerS) {
    const isDiesel = this.#fuelType() === "diesel";
    const lambda = this.#lambda ?? (isDiesel || this.#lambdaPid() !== undefined ? null : 1);
    this.#lambda = null;
    if (lambda === null) return null;
    const saturated = lambda >= TABLE.lambda.saturated;
    // A petrol engine is that lean only with its fuel cut off.
    if (!isDiesel) return saturated ? 0 : atMostGPerS / lambda;
    this.#airReadings += 1;
    this.#saturatedReadings += Number(saturated);
    const oftenSaturated = this.#saturatedReadings > TABLE.lambda.max_saturated_share * this.#airReadings;
    return saturated || oftenSaturated ? null : atMostGPerS / lambda;
  }
}
