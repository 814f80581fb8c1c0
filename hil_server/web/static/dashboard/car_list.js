/** A card for each real car. Cards are updated in place, so their buttons keep the focus. */

/** @import { Tone } from "./dom.js" */
/** @import { Access, Car, CarStatus, State } from "./protocol.js" */
import { consumption, consumptionTotals, HAZARDS, READINGS, remarks, warnings } from "./car_texts.js";
import { byId, make, show } from "./dom.js";
import { attempt } from "./feedback.js";
import { UNKNOWN } from "./format.js";
import { Setting } from "./setting.js";

const MAX_NAME_CHARACTERS = "40";
/** @type {Record<CarStatus, [string, Tone]>} */
const STATUSES = {
  waiting: ["Waiting", ""],
  live: ["Live", "good"],
  coasting: ["Coasting", "warn"],
  off_route: ["Off route", "bad"],
  lost: ["Lost", "bad"],
};

/**
 * So that a car in trouble is seen when its card has scrolled out of view.
 * @param {Car[]} cars
 */
function showTally(cars) {
  const tones = cars.map(({ status }) => STATUSES[status][1]);
  const live = tones.filter((tone) => tone === "good").length;
  const worst = /** @type {const} */ (["bad", "warn"]).find((tone) => tones.includes(tone));
  show(byId("car-tally"), cars.length ? `${live} of ${cars.length} live` : "", worst);
}

/** @param {number} count */
function readings(count) {
  const cells = Array.from({ length: count }, () => ({ name: make("dt"), value: make("dd") }));
  const list = make(
    "dl",
    { class: "readings" },
    ...cells.map(({ name, value }) => make("div", {}, name, value)),
  );
  return { list, cells };
}

class Card {
  status = make("span", { class: "pill" });
  lap = make("span", { class: "lap" });
  hazard = make("span");
  warnings = make("p", { class: "warnings" });
  now = readings(READINGS.length);
  used = readings(4);
  totals = make("p", { class: "muted" });
  remarks = make("p", { class: "muted" });
  driverLabel = make("span", { class: "muted" });
  driverName = make("b");
  /** @type {Setting | null} */
  driverField = null;

  /**
   * @param {string} id
   * @param {CarList} list
   */
  constructor(id, list) {
    this.follow = make(
      "button",
      { class: "small", "aria-label": `Follow ${id}`, "aria-pressed": "false" },
      "Follow",
    );
    this.follow.onclick = () => list.onFollow(id);
    const header = make("header", {}, make("h3", { title: id }, id), this.status, this.follow);
    if (list.onLinks) {
      const links = make("button", { class: "small open-links", "aria-label": `Links of ${id}` }, "Links");
      links.onclick = () => list.onLinks?.(id, links);
      header.append(links);
    }
    this.driver = make("div", { class: "driver" }, this.driverLabel, this.driverName, this.lap);
    if (list.onDriver) {
      const attributes = {
        class: "small",
        maxlength: MAX_NAME_CHARACTERS,
        placeholder: "Name",
        autocomplete: "off",
      };
      const input = make("input", { ...attributes, "aria-label": `Driver of ${id}` });
      const field = new Setting(input);
      input.onchange = () => attempt(input, async () => list.onDriver?.(id, field.text));
      this.driverField = field;
      this.driverName.before(input);
    }
    this.used.list.classList.add("consumption");
    this.hazardRow = make("div", { class: "hazard" }, this.hazard);
    if (list.onClear) {
      const clear = make("button", { class: "small clear-hazard", "aria-label": `Clear ${id}` }, "Clear");
      clear.onclick = () => attempt(clear, async () => list.onClear?.(id));
      this.hazardRow.append(clear);
    }
    const parts = [
      this.hazardRow,
      this.driver,
      this.warnings,
      this.now.list,
      this.used.list,
      this.totals,
      this.remarks,
    ];
    this.item = make("li", { class: "car" }, header, ...parts);
  }
}

export class CarList {
  /** @type {((carId: string, button: HTMLElement) => void) | null} Set for the operator only. */
  onLinks = null;
  /** @type {((carId: string, name: string) => Promise<void>) | null} Likewise. */
  onDriver = null;
  /** @type {((carId: string) => Promise<void>) | null} Likewise. */
  onClear = null;
  /** @type {Map<string, Card>} */
  #cards = new Map();
  #wording;

  /**
   * @param {Access} wording
   * @param {(carId: string) => void} onFollow
   */
  constructor(wording, onFollow) {
    this.#wording = wording;
    this.onFollow = onFollow;
  }

  /**
   * @param {Car[]} cars
   * @param {State | null} live Null in a recording.
   * @param {string | null} instead A status for all, whose readings are then withheld as no longer true.
   */
  set(cars, live, instead) {
    for (const [id, { item }] of this.#cards) {
      if (cars.some((car) => car.id === id)) continue;
      item.remove();
      this.#cards.delete(id);
    }
    showTally(instead === null && cars.length > 1 ? cars : []);
    for (const car of cars) this.#fill(this.#cards.get(car.id) ?? this.#addCard(car.id), car, live, instead);
  }

  /** @param {string | null} carId */
  markFollowed(carId) {
    for (const [id, { follow }] of this.#cards) follow.ariaPressed = String(id === carId);
  }

  /** The names that stand in the cards, by car. */
  drivers() {
    const names = [...this.#cards].map(([id, { driverField }]) => [id, driverField?.text ?? ""]);
    return Object.fromEntries(
      names.filter(([id, name]) => name || this.#cards.get(id)?.driverName.textContent),
    );
  }

  /**
   * @param {Card} card
   * @param {Car} car
   * @param {State | null} live
   * @param {string | null} instead
   */
  #fill(card, car, live, instead) {
    const [status, tone] = STATUSES[car.status];
    const [uploads, ended] = [live?.uploads[car.id], live?.phase === "over" || live?.phase === "failed"];
    const canName = live !== null && card.driverField !== null;
    card.item.classList.toggle("unheard", car.source === null);
    show(card.status, instead ?? status, instead ? "" : tone);
    card.hazardRow.hidden = !car.obstructs || instead !== null;
    show(card.hazard, car.obstructs ? `Hazard: it ${HAZARDS[car.obstructs]}.` : "", "bad");
    show(card.driverLabel, canName && ended ? "Next driver" : car.driver || canName ? "Driver" : "");
    show(card.driverName, car.driver ?? "");
    if (live) card.driverField?.follow(car.driver ?? "");
    show(card.lap, car.lap === null ? "" : car.lap === 0 ? "Out lap" : `Lap ${car.lap}`);
    show(card.warnings, instead ? "" : warnings(car, uploads, this.#wording), "warn");
    READINGS.forEach(([name, value, worrying], index) => {
      show(card.now.cells[index].name, name);
      show(
        card.now.cells[index].value,
        instead ? UNKNOWN : value(car),
        !instead && worrying(car) ? "warn" : "",
      );
    });
    // Totals stay true when a run ends.
    const totalsHold = instead === null || instead === "Run over";
    consumption(car).forEach(([name, value], index) => {
      show(card.used.cells[index].name, name);
      show(card.used.cells[index].value, totalsHold ? value : UNKNOWN);
    });
    show(card.totals, totalsHold ? consumptionTotals(car, this.#wording) : "");
    show(card.remarks, instead ? "No current readings" : remarks(car, live?.connections[car.id], uploads));
  }

  /** @param {string} id */
  #addCard(id) {
    const card = new Card(id, this);
    byId("cars").append(card.item);
    this.#cards.set(id, card);
    return card;
  }
}
