/** Keeps the three charts current without costing the map its frames. */

/** @import { Charted, Figure } from "./chart_figures.js" */
import { carColourName, consensusFigure, costFigure, speedFigure } from "./chart_figures.js";
import { byId, make, typedById } from "./dom.js";
import { shortened } from "./format.js";
import { onThemeChange } from "./theme.js";

/** @typedef {{ react: (plot: HTMLElement, data: object[], layout: object, config: object) => unknown }} Plotly */

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false };
const REST_PER_WORK = 12; // After each chart, the page is left to the map for this many times as long.
const LONGEST_REST_MS = 1500;
const RETRY_AFTER_MS = 5000;
const MOST_CARS_AT_ONCE = 6; // As many as have a colour of their own.

export class Charts {
  /** @type {Plotly | null} */
  #plotly = null;
  /** @type {Charted} */
  #charted = { history: [], events: [], end_s: 1 };
  /** @type {string[]} */
  #carIds = [];
  #carChoice = typedById("charted-car", HTMLSelectElement);
  /** @type {Record<string, () => Figure>} */
  #figures = {
    "cost-chart": () => costFigure(this.#charted),
    "consensus-chart": () => consensusFigure(this.#charted),
    "speed-chart": () => speedFigure(this.#charted, this.#chosenCars()),
  };
  /** @type {Set<string>} The charts to draw, in turn. */
  #due = new Set();
  #timer = 0;
  #hurried = false;

  constructor() {
    this.#noteOnAll("Loading the charts…");
    requestAnimationFrame(() => setTimeout(() => this.#loadPlotly()));
    onThemeChange(() => this.#redraw(true));
    const resizes = new ResizeObserver(() => this.#redraw(true));
    for (const id in this.#figures) resizes.observe(byId(id));
    this.#carChoice.addEventListener("change", () => {
      this.#showCarLegend();
      this.#redraw(true);
    });
  }

  /**
   * @param {Charted} charted
   * @param {boolean} isAnotherRun Then the old picture is wrong, not just a second late.
   */
  set(charted, isAnotherRun) {
    this.#charted = charted;
    const ids = new Set(isAnotherRun ? [] : this.#carIds);
    for (const point of charted.history) for (const id in point.cars) ids.add(id);
    if (isAnotherRun || ids.size !== this.#carIds.length) this.#offerCars([...ids]);
    this.#redraw(isAnotherRun);
  }

  #loadPlotly() {
    const script = make("script", { src: "static/plotly.min.js" });
    script.onload = () => {
      this.#plotly = Reflect.get(window, "Plotly");
      this.#redraw(true);
    };
    script.onerror = () => {
      script.remove();
      this.#noteOnAll("The charts did not load. Trying again…");
      setTimeout(() => this.#loadPlotly(), RETRY_AFTER_MS);
    };
    document.head.append(script);
  }

  /** @param {string} note */
  #noteOnAll(note) {
    for (const id in this.#figures) byId(id).parentElement?.setAttribute("data-note", note);
  }

  /** @param {string[]} ids */
  #offerCars(ids) {
    const [choice, chosen] = [this.#carChoice, this.#carChoice.value];
    this.#carIds = ids;
    const all = new Option(
      ids.length > MOST_CARS_AT_ONCE ? `First ${MOST_CARS_AT_ONCE} cars` : "All cars",
      "",
    );
    choice.replaceChildren(all, ...ids.map((id) => new Option(id, id, false, id === chosen)));
    choice.hidden = ids.length < 2;
    this.#showCarLegend();
  }

  #chosenCars() {
    const cars = this.#carIds.map((id, number) => ({ id, colourName: carColourName(number) }));
    const chosen = this.#carChoice.value;
    return chosen ? cars.filter(({ id }) => id === chosen) : cars.slice(0, MOST_CARS_AT_ONCE);
  }

  #showCarLegend() {
    byId("speed-legend").replaceChildren(
      ...this.#chosenCars().map(({ id, colourName }) =>
        make("span", { class: "key line", style: `--key: var(--${colourName})` }, shortened(id, 16)),
      ),
      make("span", { class: "key dashed", style: "--key: var(--ink)" }, "Advice"),
    );
  }

  /** @param {boolean} hurried */
  #redraw(hurried) {
    for (const id in this.#figures) this.#due.add(id);
    if (this.#timer && !hurried) return;
    this.#hurried = hurried;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#drawNext());
  }

  #drawNext() {
    const [id] = this.#due;
    this.#timer = 0;
    if (!id || !this.#plotly) return;
    this.#due.delete(id);
    const [started_ms, plot, figure] = [performance.now(), byId(id), this.#figures[id]()];
    if (typeof figure === "string") {
      plot.parentElement?.setAttribute("data-note", figure);
    } else {
      const size = { width: plot.clientWidth, height: plot.clientHeight };
      this.#plotly.react(plot, figure.data, { ...figure.layout, ...size }, CONFIG);
      plot.parentElement?.removeAttribute("data-note");
    }
    this.#hurried &&= this.#due.size > 0;
    const rest_ms = this.#hurried
      ? 0
      : Math.min((performance.now() - started_ms) * REST_PER_WORK, LONGEST_REST_MS);
    this.#timer = setTimeout(() => this.#drawNext(), rest_ms);
  }
}
