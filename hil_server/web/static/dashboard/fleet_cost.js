/** The fleet's CO₂ or energy per car and km, so that fleets of any size read alike. */

/** @typedef {"fitted_cost_per_s" | "sumo_cost_per_s" | "cost_per_s"} Rate */

const SLOWEST_KMH = 3; // Below it the figure is idling divided by nearly nothing.

/**
 * Over the last round. Older recordings have no distance, only the mean speed.
 * @param {import("./protocol.js").Figures} figures
 * @param {Rate} rate
 */
export function perCarKm(figures, rate) {
  const [cars, per_s] = [figures.vehicles - figures.left_out, figures[rate]];
  const km_per_s = figures.km_per_s ?? (cars * (figures.mean_speed_kmh ?? 0)) / 3600;
  return per_s === null || !(cars > 0 && km_per_s * 3600 >= cars * SLOWEST_KMH) ? null : per_s / km_per_s;
}
