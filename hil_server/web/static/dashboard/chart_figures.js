/** What each chart shows, as Plotly's traces and layout. */

/** @import { Figures, HistoryPoint, Timeline } from "./protocol.js" */
import { perCarKm } from "./fleet_cost.js";
import { clock, shortened } from "./format.js";
import { colour } from "./theme.js";

/** @typedef {Timeline & { end_s: number }} Charted */
/** @typedef {{ data: object[], layout: object } | string} Figure Or the words for why there is none. */

const MARGIN_PX = { l: 48, r: 16, t: 18, b: 24 }; // stage.css places the playback line by these.
const TICK_STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600];
const MAX_TICKS = 5;
const MAX_MARKS = 40;
const LABEL_SHARE_OF_WIDTH = 0.3;
const NARROWEST_SPAN_SHARE = 0.02; // Of the values, so that rounding noise does not fill a chart.
const COST_SHARE_IN_VIEW = 0.95; // A few seconds of speeding up would flatten all the rest.
const CAR_COLOURS = 6;
const NO_DATA = "The chart begins when the run does.";

/**
 * Plotly reads labels as a kind of HTML with %{templates}. Entities keep a user's text as it is.
 * @param {string} text
 */
const literal = (text) => text.replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);

/** @param {number} carNumber */
export const carColourName = (carNumber) => `car-${carNumber % CAR_COLOURS}`;

/**
 * @param {HistoryPoint[]} history
 * @param {string} name
 * @param {(point: HistoryPoint) => number | null} valueAt
 * @param {object} line
 */
function trace(history, name, valueAt, line) {
  return {
    type: "scatter",
    mode: "lines",
    name: literal(name),
    x: history.map((point) => point.figures.t_s),
    y: history.map(valueAt),
    line: { width: 2, ...line },
    yhoverformat: ",.1f",
  };
}

/** @param {HistoryPoint[]} history */
function adviceSpans(history) {
  /** @type {{ from_s: number, to_s: number }[]} */
  const spans = [];
  history.forEach(({ figures }, index) => {
    if (index > 0 && history[index - 1].figures.advice_on) spans[spans.length - 1].to_s = figures.t_s;
    else if (figures.advice_on) spans.push({ from_s: figures.t_s, to_s: figures.t_s });
  });
  return spans.slice(-MAX_MARKS);
}

/**
 * The switch-on and the operator's markers: a line each, and a label where there is room.
 * @param {Charted} charted
 * @param {boolean} labelled
 */
function marks({ history, events, end_s }, labelled) {
  const spans = adviceSpans(history);
  const markers = events.filter(({ kind }) => kind === "marker").slice(-MAX_MARKS);
  const all = [
    ...spans.map(({ from_s }) => ({
      t_s: from_s,
      text: "Advice on",
      color: colour("accent"),
      dash: "solid",
    })),
    ...markers.map(({ t_s, text }) => ({ t_s, text, color: colour("warn"), dash: "dot" })),
  ];
  const fullHeight = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const shapes = [
    ...spans.map(({ from_s, to_s }) => ({
      ...fullHeight,
      type: "rect",
      x0: from_s,
      x1: to_s,
      fillcolor: colour("advice-span"),
      line: { width: 0 },
    })),
    ...all.map(({ t_s, color, dash }) => ({
      ...fullHeight,
      type: "line",
      x0: t_s,
      x1: t_s,
      line: { color, dash, width: 1 },
    })),
  ];
  /** @type {number[]} */
  const takenStarts = [];
  const annotations = (labelled ? all : []).map(({ t_s, text, color }) => {
    const leftwards = t_s / end_s > 1 - LABEL_SHARE_OF_WIDTH;
    const start = t_s / end_s - (leftwards ? LABEL_SHARE_OF_WIDTH : 0);
    const fits = takenStarts.every((taken) => Math.abs(taken - start) >= LABEL_SHARE_OF_WIDTH);
    if (fits) takenStarts.push(start);
    return {
      x: t_s,
      y: 1,
      yref: "paper",
      showarrow: false,
      font: { color, size: 11 },
      xanchor: fits ? (leftwards ? "right" : "left") : "center",
      yanchor: fits ? "bottom" : "top",
      text: fits ? literal(shortened(text, 14)) : "▾",
      hovertext: `${clock(t_s)} ${literal(shortened(text, 50))}`,
    };
  });
  return { shapes, annotations };
}

/**
 * @param {Charted} charted
 * @param {ReturnType<typeof trace>[]} data
 * @returns {Figure}
 */
function figure(charted, data, labelled = false, shareInView = 1) {
  const values = Float64Array.from(data.flatMap(({ y }) => y.filter((value) => value !== null))).sort();
  if (!values.length) return NO_DATA;
  const [low, high] = [values[0], values[Math.ceil((values.length - 1) * shareInView)]];
  const padding = Math.max((high - low) * 0.08, Math.abs(high) * NARROWEST_SPAN_SHARE, 0.5);
  const { end_s } = charted;
  const step_s =
    TICK_STEPS_S.find((step_s) => end_s / step_s <= MAX_TICKS) ?? Math.ceil(end_s / MAX_TICKS / 3600) * 3600;
  const ticks_s = Array.from({ length: Math.floor(end_s / step_s) + 1 }, (_, index) => index * step_s);
  const axis = {
    type: "linear",
    fixedrange: true,
    zeroline: false,
    gridcolor: colour("line"),
    automargin: false,
  };
  const layout = {
    margin: MARGIN_PX,
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: "Inter, system-ui, sans-serif", size: 11, color: colour("muted") },
    showlegend: false,
    dragmode: false,
    hovermode: "x unified",
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("outline"),
      font: { color: colour("ink") },
      namelength: -1,
    },
    xaxis: {
      ...axis,
      range: [0, end_s],
      showgrid: false,
      tickvals: ticks_s,
      ticktext: ticks_s.map(clock),
      tickangle: 0,
      ticklabelstandoff: 4,
      unifiedhovertitle: { text: "%{x:.0f} s" },
      spikecolor: colour("muted"),
      spikethickness: 1,
    },
    yaxis: {
      ...axis,
      range: [low >= 0 ? Math.max(low - padding, 0) : low - padding, high + padding],
      nticks: 5,
      ticklabelstandoff: 4,
      separatethousands: true,
      exponentformat: "SI",
    },
    ...marks(charted, labelled),
  };
  return { data, layout };
}

/** @param {Charted} charted */
export function costFigure(charted) {
  /** @type {(name: string, rate: import("./fleet_cost.js").Rate, line: object) => ReturnType<typeof trace>} */
  const cost = (name, rate, line) =>
    trace(charted.history, name, ({ figures }) => perCarKm(figures, rate), line);
  const models = [
    cost("Paper's", "cost_per_s", { color: colour("ink"), dash: "dot", width: 1.5 }),
    cost("SUMO's", "sumo_cost_per_s", { color: colour("no-advice"), width: 1.5 }),
    cost("Fitted", "fitted_cost_per_s", { color: colour("accent") }),
  ];
  return figure(charted, models, true, COST_SHARE_IN_VIEW);
}

/** @param {Charted} charted */
export function consensusFigure(charted) {
  /** @type {(name: string, key: Extract<keyof Figures, `${string}_kmh`>, line: object) => ReturnType<typeof trace>} */
  const speed = (name, key, line) => trace(charted.history, name, ({ figures }) => figures[key], line);
  // One band for each span of advice: Plotly would fill straight across the gaps between them.
  const bands = adviceSpans(charted.history).flatMap(({ from_s, to_s }) => {
    const points = charted.history.filter(
      ({ figures }) => figures.t_s >= from_s && figures.t_s <= to_s && figures.lowest_kmh !== null,
    );
    const edge = { width: 0, color: colour("spread") };
    const highest = trace(points, "Highest", ({ figures }) => figures.highest_kmh, edge);
    return [
      trace(points, "Lowest", ({ figures }) => figures.lowest_kmh, edge),
      { ...highest, fill: "tonexty", fillcolor: colour("spread") },
    ];
  });
  return figure(charted, [
    ...bands,
    speed("Driven", "mean_speed_kmh", { color: colour("no-advice"), width: 1.5 }),
    speed("Mean", "consensus_kmh", { color: colour("accent") }),
    speed("Optimum", "optimum_kmh", { color: colour("ink"), dash: "dot", width: 1.5 }),
  ]);
}

/**
 * @param {Charted} charted
 * @param {{ id: string, colourName: string }[]} cars
 */
export function speedFigure(charted, cars) {
  const data = cars.flatMap(({ id, colourName }) => {
    const [color, adviceColor] = [colour(colourName), colour(cars.length === 1 ? "ink" : colourName)];
    return [
      trace(charted.history, id, (point) => point.cars[id]?.speed_kmh ?? null, { color }),
      trace(charted.history, `${id}, advice`, (point) => point.cars[id]?.advice_kmh ?? null, {
        color: adviceColor,
        dash: "dot",
        width: 1.5,
        shape: "hv",
      }),
    ];
  });
  const made = figure(charted, data);
  return made === NO_DATA && charted.history.length ? "No real car has driven yet." : made;
}
