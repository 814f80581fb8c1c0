// Reads a car through an ELM327 as hil-car does: set up, search, poll, and start over on a fault.

/** @import {Consumption, Sample} from "../protocol" */
/** @import {Reply} from "./replies.js" */
/** @import {Trouble} from "./troubles.js" */
import { nowS } from "../clock.js";
import { BatteryMeter } from "./battery.js";
import { AUTOMATIC, ElmLink, POLL_S, pause, REPLY_S, RESET_S, TRIES } from "./elm_link.js";
import { FuelGauge } from "./fuel_gauge.js";
import { CLASSIC, LISTS, ON_UDS, OpenRequests, PID, requestFor } from "./requests.js";
import { SignalReader } from "./signal_reader.js";
import { AdapterError, failedSearch } from "./troubles.js";

const SET_UP = ["ATE0", "ATL0", "ATH1", "ATRV"]; // No echo, no line feeds, headers, volts. Clones refuse some.
// The adapter's own search can fail, hang or find the wrong unit. Then each bus follows, the commonest first.
const CAN_BUSES = "6789";
const ALL_BUSES = `${AUTOMATIC}${CAN_BUSES}53412`;
const MAX_NOISE_CHARACTERS = 4;
const SEARCH_S = 10; // And as long again once the adapter has said that it searches.
const RESTART_S = 4; // After an ignition cycle only a new search brings the car back.
const RETRY_S = 1;

export class CarReader {
  /** Null while speeds come. @type {Trouble | null} */
  trouble = "connecting";
  #port;
  #link;
  #onSample;
  #wantsFuel;
  #stopped = false;
  #guess = 0;
  #guessIsProven = false;
  #usualBus = "";
  #service = CLASSIC;
  /** @type {Trouble} */
  #searchTrouble = "searching";
  #battery = new BatteryMeter(); // What it has learnt of the sign outlasts a lost connection.
  #gauge = new FuelGauge();
  #signals;
  #signalsAreUnused = false;
  #running;

  /**
   * @param {import("./devices").Port} port
   * @param {(sample: Sample) => void} onSample @param {() => boolean} wantsFuel
   * @param {import("./signal_set.js").SignalSet | null} signalSet
   */
  constructor(port, onSample, wantsFuel, signalSet = null) {
    this.#signals = signalSet && new SignalReader(signalSet);
    this.#port = port;
    this.#link = new ElmLink(port);
    this.#onSample = onSample;
    this.#wantsFuel = wantsFuel;
    this.#running = this.#run();
  }

  /** Why a signal or the battery's power is not used, if one is not. */
  get note() {
    if (this.#signalsAreUnused) return "The signal set is not used, because this car burns fuel.";
    const noSpeed = this.#signals?.speeds.whyNone;
    const fault = this.#gauge.batteryFault;
    const noPower = this.#signals?.batteries.whyNone || (fault && `the battery gives ${fault}`);
    return noSpeed ? `No speed, as ${noSpeed}.` : noPower && `No battery power, as ${noPower}.`;
  }

  /** Known before the first power, which waits for the current's sign. */
  get hasReadBattery() {
    return this.#battery.hasRead || this.#signals?.hasReadBattery;
  }

  /** Settles once the port is free. */
  stop() {
    if (!this.#stopped) this.#port.close().catch(() => {}); // It may be in the middle of opening.
    this.#stopped = true;
    this.#link.drop();
    return this.#running;
  }

  async #run() {
    while (!this.#stopped) {
      this.#link = new ElmLink(this.#port);
      try {
        await this.#link.open(this.#guess);
        if (this.#signals && !this.#signalsAreUnused) await this.#readSignals(this.#signals);
        await this.#findCar(await this.#setUp());
        await this.#poll();
      } catch (error) {
        this.trouble = error instanceof AdapterError ? error.trouble : "unreachable";
      }
      if (!this.#guessIsProven) this.#guess += 1;
      this.#link.drop();
      await this.#port.close().catch(() => {});
      if (!this.#stopped) await pause(RETRY_S);
    }
  }

  /** Returns only for a car with an engine. @param {SignalReader} signals */
  async #readSignals(signals) {
    await this.#setUp();
    if (this.trouble !== "no_signals") this.trouble = "searching";
    this.#signalsAreUnused = await signals.findsEngine(this.#link);
    if (this.#signalsAreUnused) return;
    for await (const sample of signals.poll(this.#link, this.#wantsFuel)) {
      if (sample) this.#onSample(sample);
      if (sample?.obd_speed_kmh !== undefined) this.trouble = null;
      else if (signals.speeds.haveAllFailed) this.trouble = "no_speed_signal";
      else this.trouble ??= "speed_stopped";
    }
  }

  /** Returns the battery's voltage, or NaN. */
  async #setUp() {
    // Never a bare return, which would repeat whatever another program last sent to the car.
    const answers = async () => {
      const text = (await this.#link.ask("ATI", REPLY_S)).at(-1)?.text;
      // Noise at a wrong baud rate can hold a prompt by chance, but is mostly unprintable.
      return text !== undefined && text.split("?").length - 1 <= MAX_NOISE_CHARACTERS;
    };
    // The first command may only wake the adapter, or make the system ask for pairing.
    if (!(await answers())) {
      await this.#port.pairing;
      if (!(await answers())) throw new AdapterError("silent");
    }
    const replies = await this.#link.ask("ATZ", RESET_S); // Some clones reset without a word.
    for (const command of SET_UP) replies.push(...(await this.#link.ask(command, REPLY_S)));
    const said = replies.map((reply) => reply.text).join(" ");
    this.#guessIsProven ||= said.includes("OK");
    return Number(said.match(/(?:^| )(\d{1,2}\.\d+) ?V/)?.[1]);
  }

  /**
   * Only a speed ends the search, since a unit other than the engine may answer all else.
   * @param {number} batteryV
   */
  async #findCar(batteryV) {
    /** @type {Reply[]} */
    const heard = [];
    this.trouble = this.#searchTrouble;
    // Trying the others would only slow the return after a stop.
    for (const bus of this.#usualBus || ALL_BUSES) {
      await this.#link.chooseBus(bus);
      for (const service of [CLASSIC, ON_UDS]) {
        if (service === ON_UDS && !mayBeCan(bus, heard)) break;
        if (!(await this.#givesSpeed(service, heard))) continue;
        [this.#usualBus, this.#service, this.#searchTrouble] = [bus, service, "searching"];
        return;
      }
    }
    if (!(await this.#link.ask("ATI", REPLY_S)).length) throw new AdapterError("silent");
    this.#searchTrouble = failedSearch(heard, batteryV);
    throw new AdapterError(this.#searchTrouble);
  }

  /** @param {string} service @param {Reply[]} heard */
  async #givesSpeed(service, heard) {
    const opening = service === CLASSIC ? [LISTS[0]] : []; // Some clones search only with this request.
    for (const pid of [...opening, ...Array(TRIES).fill(PID.speed)]) {
      let replies = await this.#link.ask(requestFor(pid, service), SEARCH_S);
      if (!replies.length && this.#link.isStartingBus) replies = await this.#link.replies(SEARCH_S);
      heard.push(...replies);
      const reply = replies.at(-1);
      if (!reply || reply.noBus) break;
      if (reply.values.has(PID.speed)) return true;
    }
    return false;
  }

  async #poll() {
    const [link, requests, gauge] = [this.#link, new OpenRequests(), new FuelGauge(this.#battery)];
    this.#gauge = gauge;
    /** @type {number | null} */
    let speedKmh = null;
    /** It goes with the next speed, so that every sample has one. @type {Consumption} */
    let consumption = {};
    /** @type {Trouble} */
    let problem = "speed_stopped";
    let lastSpeedS = nowS();
    let speedDueS = lastSpeedS;
    while (nowS() - lastSpeedS < RESTART_S) {
      const pid = requests.choose(this.#wantsFuel() ? gauge.wanted() : undefined);
      if (pid === PID.speed) {
        if (speedDueS > nowS()) await pause(speedDueS - nowS());
        speedDueS = nowS() + POLL_S;
      }
      // What arrived between requests must not pass for the answer to the next one.
      let replies = await link.replies(0);
      if (!replies.length) {
        requests.sent(pid, nowS());
        replies = await link.ask(requestFor(pid, this.#service), REPLY_S);
      }
      if (!replies.length && link.isStartingBus) {
        this.trouble = "searching";
        replies = await link.replies(SEARCH_S);
        if (replies.some((reply) => reply.values.size)) lastSpeedS = nowS();
      }
      if (!replies.length) {
        requests.doubt();
        problem = "silent";
      } else if (pid === PID.speed && !replies.at(-1)?.values.size) problem = "speed_stopped";
      const answers = replies.flatMap((reply) => requests.settle(reply).map((each) => ({ ...each, reply })));
      for (const { pid, askedS, value, reply } of answers) {
        const isLate = nowS() - askedS > REPLY_S;
        if (pid !== PID.speed) consumption = gauge.take(pid, isLate ? null : value, reply.batteryV, speedKmh);
        else if (value !== null && isLate) {
          requests.doubt();
          problem = "late";
        } else if (value !== null) {
          this.#onSample({ t_s: askedS, obd_speed_kmh: value, ...(this.#wantsFuel() ? consumption : {}) });
          [lastSpeedS, speedKmh, consumption, this.trouble] = [nowS(), value, {}, null];
        }
      }
      // On a slow adapter, a request for something else rightly leaves a longer pause between speeds.
      if (!replies.length || (pid === PID.speed && nowS() - lastSpeedS >= REPLY_S))
        [consumption, this.trouble] = [{}, problem];
    }
    throw new AdapterError(problem);
  }
}

/**
 * OBDonUDS exists only on CAN. A failed automatic search is not worth repeating for it.
 * @param {string} bus @param {Reply[]} heard
 */
function mayBeCan(bus, heard) {
  if (bus !== AUTOMATIC) return CAN_BUSES.includes(bus);
  return heard.length > 0 && !heard.some((reply) => reply.noBus || reply.olderBus);
}
