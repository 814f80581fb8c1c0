/** All that shows a run, live or recorded: masthead, figures, map, charts and cars. */

/** @import { Tone } from "./dom.js" */
/** @import { Access, Car, Figures, RunInfo, State } from "./protocol.js" */
import { CarList } from "./car_list.js";
import { Charts } from "./charts.js";
import { byId, show } from "./dom.js";
import { perCarKm } from "./fleet_cost.js";
import { amount, clock, counted, distance } from "./format.js";
import { LiveMap } from "./map.js";

/**
 * @typedef {object} Scene
 * @property {RunInfo} run
 * @property {string} origin Which run this is, in a few words.
 * @property {number | undefined} roadLength_m
 * @property {[string, Tone]} phase
 * @property {number} t_s
 * @property {number | null} end_s
 * @property {Figures | null} figures Null when there are none, or they would mislead.
 * @property {Car[]} cars
 * @property {State | null} links What the server knows of each car's ways in. Null in a recording.
 * @property {string | null} carStatus Replaces every car's status and readings.
 * @property {string | null} stamp Words across the map.
 * @property {boolean} outdated Whether the pictures should be moving, and are not.
 */

const ALGORITHMS = { newton: "Newton consensus", paper: "the paper's Algorithm 1", eco: "eco plan" };

export class Stage {
  /** @type {LiveMap} */
  map = new LiveMap(() => this.cars.markFollowed(this.map.followed));
  charts = new Charts();

  /** @param {Access} wording */
  constructor(wording) {
    /** @type {CarList} */
    this.cars = new CarList(wording, (carId) => this.map.toggleFollowing(carId));
  }

  /** @param {Scene} scene */
  present(scene) {
    const { run, roadLength_m } = scene;
    show(byId("run-name"), run.name.trim() || "Unnamed scenario");
    const road = roadLength_m === 0 ? "any street" : roadLength_m && `${distance(roadLength_m)} road`;
    const facts = [scene.origin, road, run.advisor ?? ALGORITHMS[run.algorithm], alternation(scene)];
    show(byId("run-facts"), facts.filter(Boolean).join(" · "));
    show(byId("phase"), ...scene.phase);
    show(byId("clock"), clock(scene.t_s));
    show(byId("duration"), scene.end_s === null ? "" : `of ${clock(scene.end_s)}`);
    show(byId("map-stamp"), scene.stamp ?? "");
    byId("map-stamp").hidden = scene.stamp === null;
    document.body.classList.toggle("not-live", scene.outdated);
    showFigures(scene);
    this.cars.set(scene.cars, scene.links, scene.carStatus);
  }
}

/** @param {Scene} scene */
function alternation({ run, figures }) {
  const [count, unit] = run.alternate_laps ? [run.alternate_laps, "lap"] : [run.alternate_minutes, "minute"];
  if (!count) return null;
  const now = figures?.period == null ? "" : `, now period ${figures.period + 1}`;
  return `advice alternates in ${count}-${unit} periods${now}`;
}

/** @param {Scene} scene */
function showFigures({ run, figures, cars }) {
  const real = cars.filter(({ status }) => status === "live" || status === "coasting").length;
  show(byId("vehicles"), amount(figures?.vehicles));
  show(byId("real-count"), figures && real ? `incl. ${real} real` : "");
  show(byId("mean-speed"), amount(figures?.mean_speed_kmh, 1));
  show(byId("optimum"), amount(figures?.optimum_kmh, 1));

  const off = figures !== null && !figures.advice_on;
  const plan =
    run.advice_start_s !== null && run.advice_start_s > (figures?.t_s ?? 0)
      ? `on at ${clock(run.advice_start_s)}`
      : figures?.period == null
        ? "no advice"
        : "in this period";
  show(byId("consensus"), off ? "Off" : amount(figures?.consensus_kmh, 1));
  show(byId("consensus-note"), off ? plan : "km/h");

  const name = run.unit === "g/km" ? "CO₂ per car" : "Energy per car";
  const hasFitted = figures?.fitted_cost !== null; // Older recordings have none.
  show(byId("cost-title"), name);
  show(byId("cost-name"), `${name}, ${hasFitted ? "fitted" : "SUMO's"} model`);
  for (const id of ["cost-unit", "cost-chart-unit"]) show(byId(id), run.unit);
  show(
    byId("cost"),
    amount(figures && perCarKm(figures, hasFitted ? "fitted_cost_per_s" : "sumo_cost_per_s")),
  );
  show(byId("left-out"), `${counted(figures?.left_out ?? 0, "private car")} left out`, "warn");
  byId("left-out").hidden = !figures?.left_out;
}
