/** Draws the virtual cars, and each real car with its name and its raw fix. */

/** @import { Camera } from "./camera.js" */
/** @import { FleetMotion } from "./fleet_motion.js" */
/** @import { Car, Point } from "./protocol.js" */
import { PACES, paceOf } from "./fleet_motion.js";
import { shortened } from "./format.js";
import { colour } from "./theme.js";

const CAR_RADIUS_M = 1.3;
const SMALLEST_RADIUS_PX = 4;
const MOST_ROUND_CARS = 400; // Beyond it, cars become small squares, which cost a fraction to draw.
const SQUARE_PX = 4;
const TOWN_RADIUS_PX = 2.5; // Among many streets, a larger dot would cover several.
const BODIES_FROM_PX_PER_M = 1.4;
const WIDTH_OF_LENGTH = 0.4;
const WIDEST_M = 2.5;
const LONGEST_M = 40; // A tram's front may be this far out of view while its rear is in.
const RIM_PX = 1.25; // Around a car that is too fast.
const FIX_ARM_PX = 3;
const LABEL_GAP_PX = 14;
const LABEL_HEIGHT_PX = 20;
const LABEL_PADDING_PX = 7;
const LABEL_FONT = "600 12px Inter, system-ui, sans-serif";

/** Each pace's colours, from the outside in, and by how much they widen a car. */
const COATS = PACES.map((name) =>
  Object.entries({ ...(name.endsWith("faster") && { ink: RIM_PX }), [name]: 0 }),
);

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {FleetMotion} fleet
 */
export function drawCars(pen, camera, fleet) {
  const radius_px = Math.max(CAR_RADIUS_M * camera.pxPerM, SMALLEST_RADIUS_PX);
  if (!(fleet.lengths_m[0] > 0)) drawDots(pen, camera, fleet, radius_px);
  else if (camera.pxPerM < BODIES_FROM_PX_PER_M) drawDots(pen, camera, fleet, TOWN_RADIUS_PX);
  else drawBodies(pen, camera, fleet);
  for (const car of fleet.cars) drawRealCar(pen, camera, car, fleet.avatars_m.get(car.id), radius_px + 2);
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {FleetMotion} fleet
 * @param {number} radius_px
 */
function drawDots(pen, camera, { places_m, paces }, radius_px) {
  /** @type {number[][]} */
  const inViewByPace = PACES.map(() => []);
  let inView = 0;
  for (let car = 0; car < paces.length; car++) {
    const x = camera.screenX(places_m[2 * car]);
    const y = camera.screenY(places_m[2 * car + 1]);
    if (
      x > -radius_px &&
      y > -radius_px &&
      x < camera.width_px + radius_px &&
      y < camera.height_px + radius_px
    ) {
      inViewByPace[paces[car]].push(x, y);
      inView++;
    }
  }
  // Cars far from their advice come last, so that a crowd does not hide them.
  inViewByPace.forEach((pixels, pace) => {
    for (const [name, rim_px] of COATS[pace]) {
      const side_px = SQUARE_PX + 2 * rim_px;
      pen.fillStyle = colour(name);
      for (let index = 0; index < pixels.length; index += 2) {
        if (inView <= MOST_ROUND_CARS) fillDisc(pen, pixels[index], pixels[index + 1], radius_px + rim_px);
        else pen.fillRect(pixels[index] - side_px / 2, pixels[index + 1] - side_px / 2, side_px, side_px);
      }
    }
  });
}

/**
 * To scale. SUMO's place of a vehicle is the middle of its front.
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {FleetMotion} fleet
 */
function drawBodies(pen, camera, { places_m, paces, headings_deg, lengths_m }) {
  pen.lineCap = "butt";
  for (let car = 0; car < paces.length; car++) {
    const [x_m, y_m] = [places_m[2 * car], places_m[2 * car + 1]];
    if (!camera.sees({ left: x_m, right: x_m, bottom: y_m, top: y_m }, LONGEST_M * camera.pxPerM)) continue;
    const [x, y, length_px] = [camera.screenX(x_m), camera.screenY(y_m), lengths_m[car] * camera.pxPerM];
    const [angle, width_px] = [
      (headings_deg[car] * Math.PI) / 180,
      Math.min(length_px * WIDTH_OF_LENGTH, WIDEST_M * camera.pxPerM),
    ];
    const [backX, backY] = [-Math.sin(angle), Math.cos(angle)];
    for (const [name, rim_px] of COATS[paces[car]]) {
      const rear_px = length_px + rim_px;
      pen.strokeStyle = colour(name);
      strokeLine(
        pen,
        width_px + 2 * rim_px,
        x - backX * rim_px,
        y - backY * rim_px,
        x + backX * rear_px,
        y + backY * rear_px,
      );
    }
  }
}

/**
 * A car that is off the route has a fix but no avatar.
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {Car} car
 * @param {Point | undefined} avatar_m
 * @param {number} radius_px
 */
function drawRealCar(pen, camera, car, avatar_m, radius_px) {
  const avatar = avatar_m && [camera.screenX(avatar_m[0]), camera.screenY(avatar_m[1])];
  const hasFix = car.status !== "lost" && car.fix_x_m !== null && car.fix_y_m !== null;
  const fix = hasFix ? [camera.screenX(car.fix_x_m ?? 0), camera.screenY(car.fix_y_m ?? 0)] : undefined;
  pen.lineCap = "round";
  pen.strokeStyle = colour("real");
  if (fix && avatar) strokeLine(pen, 1, fix[0], fix[1], avatar[0], avatar[1]);
  if (avatar) {
    const pace = PACES[paceOf(car.speed_kmh ?? Number.NaN, car.advice_kmh ?? Number.NaN)];
    for (const [name, rim_px] of /** @type {const} */ ([
      ["real", 5],
      ["card", 2],
      [pace, 0],
    ])) {
      pen.fillStyle = colour(name);
      fillDisc(pen, avatar[0], avatar[1], radius_px + rim_px);
    }
  }
  const anchor = avatar ?? fix;
  const state = car.obstructs ?? car.status;
  const label = `${car.obstructs ? "⚠\ufe0e " : ""}${shortened(car.id, 20)} · ${state === "live" ? "real" : state.replace("_", " ")}`;
  if (anchor) drawLabel(pen, camera, label, car.obstructs ? "bad" : "real", anchor, radius_px + LABEL_GAP_PX);
  if (fix) drawCross(pen, fix[0], fix[1]);
}

/**
 * Above its car, and kept inside the map while the car is.
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {string} label
 * @param {string} colourName
 * @param {number[]} anchor
 * @param {number} clearance_px
 */
function drawLabel(pen, camera, label, colourName, [x, y], clearance_px) {
  if (x < 0 || y < 0 || x > camera.width_px || y > camera.height_px) return;
  pen.font = LABEL_FONT;
  pen.textBaseline = "middle";
  const width_px = pen.measureText(label).width + 2 * LABEL_PADDING_PX;
  const left = Math.max(Math.min(x - width_px / 2, camera.width_px - width_px), 0);
  const above = y - clearance_px - LABEL_HEIGHT_PX;
  const top = above >= 0 ? above : y + clearance_px;
  pen.fillStyle = colour(colourName);
  pen.beginPath();
  pen.roundRect(left, top, width_px, LABEL_HEIGHT_PX, LABEL_PADDING_PX);
  pen.fill();
  pen.fillStyle = colour("card");
  pen.fillText(label, left + LABEL_PADDING_PX, top + LABEL_HEIGHT_PX / 2 + 1);
}

/**
 * With a halo, since a good fix lies on top of its avatar.
 * @param {CanvasRenderingContext2D} pen
 * @param {number} x
 * @param {number} y
 */
function drawCross(pen, x, y) {
  for (const [name, width_px] of Object.entries({ card: 3.5, real: 2 })) {
    pen.strokeStyle = colour(name);
    for (const rise of [-FIX_ARM_PX, FIX_ARM_PX])
      strokeLine(pen, width_px, x - FIX_ARM_PX, y - rise, x + FIX_ARM_PX, y + rise);
  }
}

/** @type {(pen: CanvasRenderingContext2D, x: number, y: number, radius_px: number) => void} */
const fillDisc = (pen, x, y, radius_px) => {
  pen.beginPath();
  pen.arc(x, y, radius_px, 0, 2 * Math.PI);
  pen.fill();
};

/** @type {(pen: CanvasRenderingContext2D, width_px: number, x0: number, y0: number, x1: number, y1: number) => void} */
const strokeLine = (pen, width_px, x0, y0, x1, y1) => {
  pen.lineWidth = width_px;
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
};
