// A straight lane with the cars, the bend and the virtual signal ahead. It has no junction, by design.

import { element, mark, reveal } from "./screen.js";

const OWN_Y = 196; // The front of the driver's car, in the picture's units.
const CAR_LENGTH = 30;
const UNITS_PER_M = 1.1;
const TOP_Y = 20;

/** @param {string} id @param {number | null} y */
function place(id, y) {
  reveal(id, y !== null);
  if (y !== null) mark(element(id), "transform", `translate(0 ${Math.round(y)})`);
}

/** What is further off than the picture reaches waits at its top. @param {number | null | undefined} m */
const yOf = (m) => (m == null ? null : Math.max(OWN_Y - Math.max(m, 0) * UNITS_PER_M, TOP_Y + CAR_LENGTH));

/** @param {import("./readings.js").Guide} guide */
export function drawRoad({ ahead, signal, signalM }) {
  reveal("road", ahead || signal);
  const cars = [...(ahead?.cars ?? [])].sort((a, b) => a.gap_m - b.gap_m);
  const [first, ...further] = cars.filter((car) => car.gap_m >= 0);
  // A virtual car never takes the place of a real one.
  const second = further.find((car) => car.real) ?? further[0];
  const behind = cars.filter((car) => car.gap_m < 0).at(-1);
  const firstY = yOf(first?.gap_m);
  // The cars are drawn longer than to scale, so those in a queue have to be kept apart.
  const secondY = firstY && Math.min(yOf(second?.gap_m) ?? 0, firstY - CAR_LENGTH - 4);
  place("first-car", firstY);
  place("second-car", secondY && secondY >= TOP_Y + CAR_LENGTH ? secondY : null);
  place("car-behind", behind ? OWN_Y + 2 * CAR_LENGTH - behind.gap_m * UNITS_PER_M : null);
  for (const [id, car] of Object.entries({ "first-car": first, "second-car": second, "car-behind": behind }))
    mark(element(id), "href", car?.real ? "#real-car-shape" : "#car-shape");
  reveal("all-virtual", !cars.some((car) => car.real));
  place("signal", signal ? yOf(signalM) : null);
  mark(element("signal"), "data-light", signal ?? "");
  place("bend", yOf(ahead?.bend?.distance_m));
  mark(element("bend"), "data-side", ahead?.bend?.side ?? "");
}
