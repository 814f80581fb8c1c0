/** A card for each real car. Cards are updated in place, so their buttons keep the focus. */

/** @import { Tone } from "./dom.js" */
/** @import { Car, CarStatus } from "./protocol.js" */
import { byId, make, show } from "./dom.js";
import { amount, counted, delay, UNKNOWN } from "./format.js";

/** @type {Record<CarStatus, [string, Tone]>} */
const STATUSES = {
  waiting: ["Waiting", ""],
  live: ["Live", "good"],
  coasting: ["Coasting", "warn"],
  off_route: ["Off route", "bad"],
  lost: ["Lost", "bad"],
};
/** @type {Record<string, string>} */
const SOURCES = {
  client: "hil-car",
  phone: "phone GPS",
  torque: "Torque Pro",
  osmand: "OsmAnd",
  log: "a log",
};
const LIMITS = { limit: "held to the speed limit", bend: "held for a bend" };
const OLD_SAMPLE_S = 2;
const SLOW_ROUND_TRIP_S = 1;
const LARGE_ERROR_M = 15;

/** @type {[string, (car: Car) => string, (car: Car) => boolean][]} Name, value, and whether it is worrying. */
const READINGS = [
  ["Speed", (car) => amount(car.status === "lost" ? null : car.speed_kmh, 0, "km/h"), () => false],
  ["Advice", (car) => amount(car.advice_kmh, 0, "km/h"), () => false],
  ["Gap ahead", (car) => amount(car.gap_m, 0, "m"), (car) => car.gap_warning],
  ["Sample age", (car) => delay(car.sample_age_s), (car) => (car.sample_age_s ?? 0) > OLD_SAMPLE_S],
  ["Round trip", (car) => delay(car.round_trip_s), (car) => (car.round_trip_s ?? 0) > SLOW_ROUND_TRIP_S],
  [
    "Tracking error",
    (car) => amount(car.tracking_error_m, 1, "m"),
    (car) => (car.tracking_error_m ?? 0) > LARGE_ERROR_M,
  ],
];

/**
 * @param {Car} car
 * @param {string[] | undefined} connections Unknown in a recording.
 */
function remarks(car, connections) {
  return [
    car.source ? `Source: ${SOURCES[car.source] ?? car.source}` : "No samples yet",
    connections?.includes("client") && car.source !== "client" && "hil-car connected",
    connections && (connections.includes("phone") ? "driver's page open" : "driver's page closed"),
    car.private && "private cost model",
    car.passes > 0 && counted(car.passes, "pass-through"),
    car.limited_by && car.advice_kmh !== null && LIMITS[car.limited_by],
  ]
    .filter(Boolean)
    .join(" · ");
}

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

export class CarList {
  /** @type {((carId: string, button: HTMLElement) => void) | null} Set for the operator only. */
  onLinks = null;
  /** @type {Map<string, { item: HTMLElement, status: HTMLElement, follow: HTMLElement, values: HTMLElement[], remarks: HTMLElement }>} */
  #cards = new Map();
  #onFollow;

  /** @param {(carId: string) => void} onFollow */
  constructor(onFollow) {
    this.#onFollow = onFollow;
  }

  /**
   * @param {Car[]} cars
   * @param {Record<string, string[]> | null} connections
   * @param {string | null} instead A status for all, whose readings are then withheld as no longer true.
   */
  set(cars, connections, instead) {
    for (const [id, { item }] of this.#cards) {
      if (cars.some((car) => car.id === id)) continue;
      item.remove();
      this.#cards.delete(id);
    }
    showTally(instead === null && cars.length > 1 ? cars : []);
    for (const car of cars) {
      const card = this.#cards.get(car.id) ?? this.#addCard(car.id);
      const [status, tone] = STATUSES[car.status];
      card.item.classList.toggle("unheard", car.source === null);
      show(card.status, instead ?? status, instead ? "" : tone);
      READINGS.forEach(([, value, worrying], index) => {
        show(card.values[index], instead ? UNKNOWN : value(car), !instead && worrying(car) ? "warn" : "");
      });
      show(card.remarks, instead ? "No current readings" : remarks(car, connections?.[car.id]));
    }
  }

  /** @param {string | null} carId */
  markFollowed(carId) {
    for (const [id, { follow }] of this.#cards) follow.ariaPressed = String(id === carId);
  }

  /** @param {string} id */
  #addCard(id) {
    const [status, remarks] = [make("span", { class: "pill" }), make("p", { class: "muted" })];
    const follow = make(
      "button",
      { class: "small", "aria-label": `Follow ${id}`, "aria-pressed": "false" },
      "Follow",
    );
    follow.onclick = () => this.#onFollow(id);
    const header = make("header", {}, make("h3", { title: id }, id), status, follow);
    if (this.onLinks) {
      const links = make("button", { class: "small open-links", "aria-label": `Links of ${id}` }, "Links");
      links.onclick = () => this.onLinks?.(id, links);
      header.append(links);
    }
    const values = READINGS.map(() => make("dd"));
    const readings = READINGS.map(([name], index) => make("div", {}, make("dt", {}, name), values[index]));
    const item = make(
      "li",
      { class: "car" },
      header,
      make("dl", { class: "readings" }, ...readings),
      remarks,
    );
    byId("cars").append(item);
    const card = { item, status, follow, values, remarks };
    this.#cards.set(id, card);
    return card;
  }
}
