// Speech. Each thing is said once when it appears, as a road sign is read once, and nothing is heard late.

/** @import {Guide} from "./readings.js" */
import { HELD_BY, RED_FLAG, SIGNS, warningOf } from "./wording.js";

const SETTLE_LOWER_S = 0.4;
const SETTLE_HIGHER_S = 3;
// The quiet that a new number waits for, unless something real has lowered it.
const QUIET_BEFORE_LOWER_S = 4;
const QUIET_BEFORE_HIGHER_S = 10;
const WORTH_SAYING = 3; // In km/h or mph.
const WORD_TAKES_S = 0.4;
const FLAG_EVERY_S = 10;
const SIGNAL_FROM_M = 120;
/** What comes back within this time has only flickered, and is not said again. */
const SAME_WITHIN_S = { warning: 8, virtual: 30, sign: 2, signal: 4, lift: 6 };

export class Voice {
  available = "speechSynthesis" in window;
  /** The browser wants a tap before it speaks. */
  blocked = false;
  /** What has been said, and until when it counts as known. @type {Map<string, number>} */
  #known = new Map();
  /** The number that the driver takes to hold. @type {number | null} */
  #said = null;
  /** @type {number | null} */
  #coming = null;
  #comingSinceS = 0;
  #quietFromS = -Infinity;
  /** @type {number | null} */
  #flagSaidS = null;
  #toldToStopUntilS = -Infinity;

  /** Says `text`, and all that holds anew after it. @param {string} text */
  restart(text) {
    this.#said = this.#coming = this.#flagSaidS = null;
    this.#known.clear();
    this.#say(text, -Infinity);
  }

  /**
   * @param {Guide} guide
   * @param {string} why What the screen says while there is no number.
   * @param {number} atS
   * @param {boolean} advises Without it, only the red flag and real cars are spoken of.
   */
  update(guide, why, atS, advises) {
    for (const [text, untilS] of this.#known) if (untilS < atS) this.#known.delete(text);
    // These cut any other sentence off, so they go together in one.
    const urgent = [this.#flag(guide, atS), this.#realCar(guide, atS)];
    if (guide.number === null && this.#said !== null) {
      this.#said = null;
      if (advises && !guide.redFlag) urgent.push(`Advice ended. ${why}.`);
    }
    const mayTalk = advises && !guide.redFlag && !urgent.some(Boolean) && atS >= this.#quietFromS;
    const text = [...urgent, ...this.#advice(guide, atS, mayTalk)].filter(Boolean).join(" ");
    if (text) this.#say(text, atS);
  }

  /** Again and again, until the car is known to stand. @param {Guide} guide @param {number} atS */
  #flag({ redFlag, speed }, atS) {
    const saidS = this.#flagSaidS;
    if (redFlag && saidS !== null && (speed === 0 || atS - saidS < FLAG_EVERY_S)) return "";
    this.#flagSaidS = redFlag ? atS : null;
    if (redFlag) return `Red flag. ${RED_FLAG}`;
    return saidS === null ? "" : "Red flag lifted.";
  }

  /** @param {Guide} guide @param {number} atS */
  #realCar({ warning, redFlag }, atS) {
    if (!warning || warning === "virtual") return "";
    // It waits for the flag's sentence to end.
    const mayTalk = !redFlag || atS >= this.#quietFromS;
    return this.#once(`${warningOf(warning)}.`, SAME_WITHIN_S.warning, atS, mayTalk);
  }

  /** @param {Guide} guide @param {number} atS @param {boolean} mayTalk */
  #advice(guide, atS, mayTalk) {
    const { number, cue, sign, signSpeed, warning } = guide;
    const [name, hasSpeed] = SIGNS[sign ?? ""] ?? [];
    const speed = hasSpeed ? signSpeed : null;
    const signText =
      name && this.#once(`${name}${speed ? `, ${speed}` : ""}.`, SAME_WITHIN_S.sign, atS, mayTalk);
    // The sign has said where the number is going, so its way there is not counted down.
    if (signText) this.#said = Math.min(signSpeed ?? 0, number ?? 0);
    const lift = cue === "lift" && this.#once("Lift off.", SAME_WITHIN_S.lift, atS, mayTalk);
    return [
      this.#signal(guide, atS, mayTalk),
      lift,
      signText,
      this.#number(guide, atS, mayTalk),
      warning === "virtual" && this.#once(`${warningOf(warning)}.`, SAME_WITHIN_S.virtual, atS, mayTalk),
    ];
  }

  /** Green is said only to a driver who was told to stop. @param {Guide} guide @param {number} atS @param {boolean} mayTalk */
  #signal({ signal, signalM }, atS, mayTalk) {
    if (!signal || (signalM ?? 0) > SIGNAL_FROM_M) return "";
    const toldToStop = atS < this.#toldToStopUntilS;
    const isNews = mayTalk && toldToStop === (signal === "green");
    if (signal !== "green" && (toldToStop || isNews)) this.#toldToStopUntilS = atS + SAME_WITHIN_S.signal;
    else if (isNews) this.#toldToStopUntilS = -Infinity;
    return isNews ? `Virtual ${signal} light.` : "";
  }

  /** @param {Guide} guide @param {number} atS @param {boolean} mayTalk */
  #number({ number, reason, sign, cue }, atS, mayTalk) {
    const said = this.#said;
    /** @param {number | null} value */
    const isLower = (value) => value !== null && value < (said ?? 0);
    // A number that keeps falling never settles, and must be heard all the same.
    if (number !== this.#coming && !(isLower(number) && isLower(this.#coming))) this.#comingSinceS = atS;
    this.#coming = number;
    if (number === null || !mayTalk) return "";
    const [settledS, quietS] = [atS - this.#comingSinceS, atS - this.#quietFromS];
    const isReal = reason !== null && reason !== "traffic" && reason !== "signal";
    let due = settledS >= SETTLE_LOWER_S;
    if (said !== null && Math.abs(number - said) < WORTH_SAYING) due = false;
    else if (isLower(number))
      due &&= isReal || (quietS >= QUIET_BEFORE_LOWER_S && (cue !== "lift" || !!reason));
    else if (said !== null)
      due = !sign && reason !== "junction" && settledS >= SETTLE_HIGHER_S && quietS >= QUIET_BEFORE_HIGHER_S;
    if (!due) return "";
    this.#said = number;
    // "Bend, 67" on the way out of one would pass for the next one's speed.
    const why = isLower(number) || reason !== "bend" ? HELD_BY[reason ?? ""]?.[1] : null;
    return `${why ?? "Advice"}, ${number}.`;
  }

  /** The text, if it is news. @param {string} text @param {number} knownForS @param {number} atS @param {boolean} mayTalk */
  #once(text, knownForS, atS, mayTalk) {
    const known = this.#known.has(text);
    if (known || mayTalk) this.#known.set(text, atS + knownForS);
    return !known && mayTalk ? text : "";
  }

  /** @param {string} text @param {number} atS */
  #say(text, atS) {
    this.#quietFromS = atS + WORD_TAKES_S * (text.split(" ").length + 1);
    if (!this.available) return;
    const utterance = new SpeechSynthesisUtterance(text);
    utterance.lang = "en";
    utterance.onerror = ({ error }) => {
      if (error === "not-allowed") this.blocked = true;
    };
    this.blocked = false;
    speechSynthesis.cancel();
    speechSynthesis.speak(utterance);
  }
}
