/** What a real car's card says. */

/** @import { Access, Car, UploadHealth } from "./protocol.js" */
import { amount, counted, delay, UNKNOWN } from "./format.js";

/** @type {Record<string, string>} */
const SOURCES = {
  client: "hil-car",
  phone: "the driver's page",
  torque: "Torque Pro",
  osmand: "a tracking app",
  log: "a log",
};
/** @type {Record<string, string>} */
const HOLDS = {
  limit: "held to the speed limit",
  bend: "held for a bend",
  traffic: "held behind virtual traffic",
  real_car: "held behind a real car",
  hazard: "held for a hazard",
  junction: "held for a junction",
  road_end: "held for the road's end",
  signal: "held for a virtual signal",
};
/** @type {Record<string, string>} */
export const HAZARDS = {
  stopped: "stands on the road",
  silent: "has fallen silent on the road",
  wrong_way: "is going the wrong way",
};
/** The card or the page's head says these already. */
const PLAIN_REASONS = ["waiting", "over", "advice_off", "red_flag", "two_phones"];
const OLD_SAMPLE_S = 2;
const SLOW_ROUND_TRIP_S = 1;
const LARGE_ERROR_M = 15;
const SHORTEST_KM = 0.1; // Over less, a figure per km is mostly idling.

/** @type {[string, (car: Car) => string, (car: Car) => boolean][]} Name, value, and whether it is worrying. */
export const READINGS = [
  ["Speed", (car) => amount(car.status === "lost" ? null : car.speed_kmh, 0, "km/h"), () => false],
  ["Advice", (car) => amount(car.advice_kmh, 0, "km/h"), () => false],
  ["Gap ahead", (car) => amount(car.gap_m, 0, car.leader_real ? "m, real" : "m"), (car) => car.gap_warning],
  ["Sample age", (car) => delay(car.sample_age_s), (car) => (car.sample_age_s ?? 0) > OLD_SAMPLE_S],
  ["Round trip", (car) => delay(car.round_trip_s), (car) => (car.round_trip_s ?? 0) > SLOW_ROUND_TRIP_S],
  [
    "Tracking error",
    (car) => amount(car.tracking_error_m, 1, "m"),
    (car) => (car.tracking_error_m ?? 0) > LARGE_ERROR_M,
  ],
];

/** @type {(total: number | null, km: number | null, unit: string, digits?: number) => string} */
const perKm = (total, km, unit, digits = 0) =>
  total === null || km === null || km < SHORTEST_KM ? UNKNOWN : amount(total / km, digits, unit);

/**
 * The car's own figure beside each model's, as names and values.
 * @param {Car} car
 */
export function consumption(car) {
  const isEstimate = car.consumption_source?.endsWith("estimate");
  const [total, unit] = car.co2_kg === null ? [car.energy_kwh, "Wh/km"] : [car.co2_kg, "g/km"];
  const of = (/** @type {string | null} */ perKmUnit) => (perKmUnit === "Wh/km" ? "energy" : "CO₂");
  const ownUnit = total === null ? car.cost_unit : unit;
  return [
    [
      `${isEstimate ? "Estimated" : "Measured"} ${of(ownUnit)}`,
      perKm(total && total * 1000, car.measured_km, unit),
    ],
    ["Fitted model", perKm(car.fitted_cost, car.distance_km, car.cost_unit ?? "")],
    ["SUMO's model", perKm(car.sumo_cost, car.distance_km, car.cost_unit ?? "")],
    ["Paper's model", perKm(car.cost, car.distance_km, car.cost_unit ?? "")],
  ];
}

/**
 * @param {Car} car
 * @param {Access} wording
 */
export function consumptionTotals({ fuel_l, energy_kwh, measured_km, consumption_source }, wording) {
  const per100Km = perKm(fuel_l && fuel_l * 100, measured_km, "L/100 km", 1);
  const totals = [
    fuel_l !== null && amount(fuel_l, 2, "L") + (per100Km === UNKNOWN ? "" : ` (${per100Km})`),
    energy_kwh !== null && amount(energy_kwh, 2, "kWh"),
  ].filter(Boolean);
  const source = consumption_source ?? "an unnamed source";
  const words = Object.hasOwn(wording.source_texts, source) ? wording.source_texts[source] : source;
  return totals.length ? `${totals.join(" and ")}, from ${words.replaceAll("_", " ")}` : "";
}

/**
 * @param {Car} car
 * @param {string[] | undefined} connections Unknown in a recording.
 * @param {UploadHealth | undefined} uploads Likewise.
 */
export function remarks(car, connections, uploads) {
  const hold = car.held_by ?? car.limited_by;
  return [
    car.source ? `Source: ${SOURCES[car.source] ?? car.source}` : "No samples yet",
    connections?.includes("client") && car.source !== "client" && "hil-car connected",
    connections && (connections.includes("phone") ? "driver's page open" : "driver's page closed"),
    uploads?.unusable && counted(uploads.unusable, "unusable upload"),
    car.private && "private cost model",
    car.passes > 0 && counted(car.passes, "pass-through"),
    hold && car.advice_kmh !== null && HOLDS[hold],
  ]
    .filter(Boolean)
    .join(" · ");
}

/**
 * @param {Car} car
 * @param {UploadHealth | undefined} uploads
 * @param {Access} wording
 */
export function warnings({ withheld, fix_problem, hazard, hazard_car }, uploads, wording) {
  return [
    hazard && `Warned of the real car ${hazard_car}, which ${HAZARDS[hazard]}.`,
    withheld && !PLAIN_REASONS.includes(withheld) && `No advice. ${wording.withheld_texts[withheld] ?? ""}`,
    fix_problem && `Fixes rejected: ${fix_problem}.`,
    ...(uploads?.warnings ?? []),
  ]
    .filter(Boolean)
    .join("\n");
}
