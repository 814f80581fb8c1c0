// Spoken advice, on change only. A new sentence cuts off the old, so none is heard late.

const SETTLE_LOWER_S = 0.4;
const SETTLE_HIGHER_S = 1.5;
const WARN_EVERY_S = 8;
const WARNING_TAKES_S = 1.2;

export class Voice {
  available = "speechSynthesis" in window;
  /** The browser wants a tap before it speaks. */
  blocked = false;
  /** @type {number | null} */
  #said = null;
  /** @type {number | null} */
  #coming = null;
  #comingSinceS = 0;
  #warning = false;
  #warnedS = -Infinity;

  /** Says `text`, and the current advice anew after it. @param {string} text */
  restart(text) {
    this.#said = this.#coming = null;
    this.#say(text);
  }

  /**
   * @param {import("./guidance.js").Guide} guide
   * @param {string} why What the screen says while there is no number.
   * @param {number} atS
   */
  update({ number, reason, warning }, why, atS) {
    if (number !== this.#coming) this.#comingSinceS = atS;
    this.#coming = number;
    const settleS = number !== null && number < (this.#said ?? 0) ? SETTLE_LOWER_S : SETTLE_HIGHER_S;
    const settled = atS - this.#comingSinceS >= settleS && atS - this.#warnedS >= WARNING_TAKES_S;
    if (number === null && this.#said !== null) {
      this.#said = null;
      this.#say(`Advice ended. ${why}.`);
    } else if (warning && !this.#warning && atS - this.#warnedS >= WARN_EVERY_S) {
      this.#warnedS = atS;
      this.#say("Car ahead.");
    } else if (number !== this.#said && settled) {
      this.#said = number;
      this.#say(`${reason ? { limit: "Limit", bend: "Bend" }[reason] : "Advice"}, ${number}.`);
    }
    this.#warning = warning;
  }

  /** @param {string} text */
  #say(text) {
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
