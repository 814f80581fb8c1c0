/** Draws the road, its advice zones and the streets around it. */

/** @import { Box, Camera } from "./camera.js" */
/** @import { Point, RoadMap } from "./protocol.js" */
import { boxAround } from "./camera.js";
import { StreetLayer } from "./street_layer.js";
import { colour } from "./theme.js";

const LANE_WIDTH_M = 3.2;
const NARROWEST_ROAD_PX = 10;
const ZONE_RIM_PX = 8;
const LANE_LINES_FROM_PX = 8;
const POINTS_PER_PIECE = 50; // Pieces out of view are skipped, which keeps following cheap on a large network.
const FINEST_DETAIL_PX = 2;

/** @typedef {{ points: Point[], box: Box }} Piece */

/** @param {Point[]} line */
function cutIntoPieces(line) {
  /** @type {Piece[]} */
  const pieces = [];
  for (let first = 0; first < line.length - 1; first += POINTS_PER_PIECE) {
    const points = line.slice(first, first + POINTS_PER_PIECE + 1);
    pieces.push({ points, box: boxAround(points) });
  }
  return pieces;
}

/**
 * @param {RoadMap} road
 * @param {Point[]} line
 * @param {number} lanes How far towards the further lanes: to the left, or in left-hand traffic to the right.
 * @returns {Point[]}
 */
function shifted(road, line, lanes) {
  const last = line.length - 1;
  const wraps = road.closed && line === road.route;
  return line.map(([x, y], index) => {
    const before = line[index > 0 ? index - 1 : wraps ? last - 1 : 0];
    const after = line[index < last ? index + 1 : wraps ? 1 : last];
    const [east, north] = [after[0] - before[0], after[1] - before[1]];
    const scale = (lanes * (road.left_hand ? -LANE_WIDTH_M : LANE_WIDTH_M)) / (Math.hypot(east, north) || 1);
    return [x - north * scale, y + east * scale];
  });
}

export class RoadLayer {
  #lanes;
  #centre;
  #laneLines;
  #zones;
  #routeColour;

  /** @param {RoadMap} road */
  constructor(road) {
    const centred = (/** @type {Point[]} */ line) =>
      cutIntoPieces(shifted(road, line, Math.max(road.lanes - 1, 0) / 2));
    this.streets = new StreetLayer(road.streets);
    this.box = road.route.length ? boxAround(road.route) : this.streets.box;
    this.#lanes = road.lanes;
    this.#centre = centred(road.route);
    this.#zones = road.zones.flatMap(centred);
    this.#routeColour = road.streets.lanes.length ? "route" : "road";
    this.#laneLines = Array.from({ length: road.lanes - 1 }, (_, lane) =>
      cutIntoPieces(shifted(road, road.route, lane + 0.5)),
    ).flat();
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Camera} camera
   */
  draw(pen, camera) {
    const lane_px = LANE_WIDTH_M * camera.pxPerM;
    const road_px = Math.max(lane_px * this.#lanes, NARROWEST_ROAD_PX);
    /** @type {(pieces: Piece[], colourName: string, width_px: number) => void} */
    const stroke = (pieces, colourName, width_px) => {
      pen.beginPath();
      for (const { points, box } of pieces) if (camera.sees(box, width_px)) trace(pen, camera, points);
      pen.strokeStyle = colour(colourName);
      pen.lineWidth = width_px;
      pen.stroke();
    };
    pen.lineCap = "round";
    pen.lineJoin = "round";
    stroke(this.#zones, "zone", road_px + 2 * ZONE_RIM_PX);
    this.streets.draw(pen, camera);
    stroke(this.#centre, "kerb", road_px + 2);
    stroke(this.#centre, this.#routeColour, road_px);
    if (lane_px >= LANE_LINES_FROM_PX) stroke(this.#laneLines, "sunken", 1);
  }
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {Point[]} points
 */
function trace(pen, camera, points) {
  let [penX, penY] = [camera.screenX(points[0][0]), camera.screenY(points[0][1])];
  pen.moveTo(penX, penY);
  for (let index = 1; index < points.length; index++) {
    const [x, y] = [camera.screenX(points[index][0]), camera.screenY(points[index][1])];
    if (index < points.length - 1 && Math.abs(x - penX) + Math.abs(y - penY) < FINEST_DETAIL_PX) continue;
    pen.lineTo(x, y);
    [penX, penY] = [x, y];
  }
}
