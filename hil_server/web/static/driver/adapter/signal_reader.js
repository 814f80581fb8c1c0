// Reads an electric car by its maker's requests, as hil-car does. A signal that fails gives way to the next.

/** @import {Consumption, Sample} from "../protocol" */
/** @import {ElmLink} from "./elm_link.js" */
/** @import {Request, Signal, SignalSet} from "./signal_set.js" */
import { nowS } from "../clock.js";
import { BatteryMeter, MOVING_KMH, wrongPower, wrongVoltage } from "./battery.js";
import { POLL_S, pause, REPLY_S } from "./elm_link.js";
import { kindOf, MAX_MISSES } from "./fuel_gauge.js";
import { answersTo } from "./replies.js";
import { CLASSIC, SPEEDS_BETWEEN_OTHERS } from "./requests.js";
import { AFTER_RESET, standardSignals } from "./signal_set.js";
import { readField } from "./table.js";
import { AdapterError } from "./troubles.js";

const NEEDED_SETTINGS = /^AT(CP|SH|CEA)/; // Without one of these a request would go to another unit.
const SPEEDS_BETWEEN_RETRIES = 30;
const MAX_SPEED_KMH = 500;
const REMEDY = 'Correct its "div", "mul" or "add" in the file, or choose another signal';

/** @template Option */
class Candidates {
  /** For each that has lost its turn since one last worked. @type {Map<Option, string>} */
  reasons = new Map();
  #misses = 0;

  /** @param {Option[]} options The first has its turn. */
  constructor(options) {
    this.options = [...options];
  }

  get haveAllFailed() {
    return this.options.every((option) => this.reasons.has(option));
  }

  /** Empty while one may still work. */
  get whyNone() {
    return this.haveAllFailed ? ([...this.reasons.values()][0] ?? "") : "";
  }

  hit() {
    this.#misses = 0;
    this.reasons.clear();
  }

  /** @param {string} reason */
  miss(reason, forGood = false) {
    if (++this.#misses < MAX_MISSES) return;
    const [failed] = this.options.splice(0, 1);
    this.#misses = 0;
    if (!this.reasons.has(failed)) this.reasons.set(failed, reason);
    if (!forGood) this.options.push(failed);
  }
}

/** Waits for each reply before the next command, so an adapter that runs a command behind is of no use. */
export class SignalReader {
  #meters;
  #bus = "";
  #settings = [...AFTER_RESET];

  /** @param {SignalSet} signalSet */
  constructor({ speeds, batteries }) {
    this.speeds = new Candidates(speeds);
    this.batteries = new Candidates(batteries);
    this.#meters = new Map(batteries.map((pair) => [pair, new BatteryMeter()]));
  }

  get hasReadBattery() {
    return [...this.#meters.values()].some((meter) => meter.hasRead);
  }

  /** Call first, after each reset of the adapter. @param {ElmLink} link */
  async findsEngine(link) {
    [this.#bus, this.#settings] = ["", [...AFTER_RESET]];
    const [fuels, airs] = ["fuel_type", "air_flow"].map((name) => standardSignals(name, [CLASSIC]));
    for (const [place, fuel] of fuels.entries()) {
      const kind = kindOf((await this.#read(link, fuel)).values?.[0]);
      if (kind) return kind !== "electric";
      if ((await this.#read(link, airs[place])).values?.[0]) return true;
    }
    return false;
  }

  /**
   * Ends only by a fault. Yields each sample, or null for a turn that gave none.
   * @param {ElmLink} link @param {() => boolean} wantsPower @returns {AsyncGenerator<Sample | null>}
   */
  async *poll(link, wantsPower) {
    /** @type {Consumption} */
    let power = {};
    let [speedsInARow, dueS] = [0, nowS()];
    this.speeds.reasons.clear();
    while (true) {
      if (dueS > nowS()) await pause(dueS - nowS());
      dueS = nowS() + POLL_S;
      const speed = await this.#speed(link);
      const hasBattery = wantsPower() && !this.batteries.haveAllFailed;
      if (!speed && this.speeds.haveAllFailed && !hasBattery) throw new AdapterError("no_signals");
      if (!wantsPower()) power = {};
      yield speed || power.consumption_source ? { t_s: nowS(), ...speed, ...power } : null;
      power = {};
      const isDue = !speed || ++speedsInARow >= (hasBattery ? SPEEDS_BETWEEN_OTHERS : SPEEDS_BETWEEN_RETRIES);
      if (!isDue || !wantsPower() || !this.batteries.options.length) continue;
      [power, speedsInARow] = [await this.#power(link, speed?.obd_speed_kmh ?? null), 0];
    }
  }

  /** @param {ElmLink} link */
  async #speed(link) {
    const [signal] = this.speeds.options;
    const { askedS, values, reason } = await this.#read(link, signal);
    const speedKmh = Math.abs(values?.[0] ?? Infinity); // Some are negative in reverse.
    if (speedKmh > MAX_SPEED_KMH) {
      this.speeds.miss(reason ?? `${signal.id} gives ${Math.round(speedKmh)} km/h. ${REMEDY}`);
      return null;
    }
    this.speeds.hit();
    return { t_s: askedS, obd_speed_kmh: speedKmh };
  }

  /** @param {ElmLink} link @param {number | null} speedKmh @returns {Promise<Consumption>} */
  async #power(link, speedKmh) {
    const [pair] = this.batteries.options;
    const [ofVolts, ofAmps] = pair;
    const isOneRequest = JSON.stringify(ofVolts.request) === JSON.stringify(ofAmps.request);
    const first = await this.#read(link, ...(isOneRequest ? pair : [ofVolts]));
    const second = isOneRequest || first.reason ? first : await this.#read(link, ofAmps);
    const [volts = 0, amps = 0] = [first.values?.[0], second.values?.at(-1)];
    const [badVolts, badPower] = [wrongVoltage(volts), wrongPower((volts * amps) / 1000, speedKmh)];
    if (second.reason || badVolts) {
      this.batteries.miss(second.reason ?? `${ofVolts.id} gives ${badVolts}. ${REMEDY}`);
    } else if (badPower) {
      // A standing car may be at a fast charger. In a moving one the scale is wrong throughout.
      this.batteries.miss(`${ofAmps.id} gives ${badPower}. ${REMEDY}`, (speedKmh ?? Infinity) >= MOVING_KMH);
    } else {
      this.batteries.hit();
      return this.#meters.get(pair)?.reading(volts, amps, speedKmh) ?? {};
    }
    return {};
  }

  /**
   * The values of signals that all have one request, or the reason why there are none.
   * @param {ElmLink} link @param {Signal[]} signals
   * @returns {Promise<{askedS: number, values?: number[], reason?: string}>}
   */
  async #read(link, ...signals) {
    const [{ request }] = signals;
    const refused = await this.#address(link, request);
    const askedS = nowS();
    if (refused) return { askedS, reason: `the adapter refuses ${refused}, as cheap clones do` };
    await link.replies(0); // What arrived between requests must not pass for the answer to this one.
    const reply = await link.lastReply(request.text, REPLY_S);
    if (reply.lines.includes("OK")) throw new AdapterError("late");
    const answers = answersTo(request.text, reply, request.hasExtendedAddress);
    const values = [];
    for (const { id, field, factor } of signals) {
      const given = answers.flatMap((data) => readField(field, data) ?? []);
      const reason = `the reply to ${request.text} for ${id} is '${reply.text.slice(0, 60)}'`;
      if (!given.length) return { askedS, reason };
      // A unit that does not measure it may give 0.
      values.push(factor * given.sort((a, b) => Math.abs(b) - Math.abs(a))[0]);
    }
    return { askedS, values };
  }

  /** Returns the command that the adapter refused, if any. @param {ElmLink} link @param {Request} request */
  async #address(link, { bus, settings }) {
    if (bus !== this.#bus) await link.chooseBus(bus);
    this.#bus = bus;
    for (const [place, command] of settings.entries()) {
      if (command === null || command === this.#settings[place]) continue;
      const { text } = await link.lastReply(command, REPLY_S);
      if (!text.includes("OK") && NEEDED_SETTINGS.test(command)) return command;
      this.#settings[place] = command;
    }
    return null;
  }
}
