/** Mouse, touch, keys and buttons, turned into moves of the map. */

/** @import { LiveMap } from "./map.js" */
import { byId } from "./dom.js";

const ZOOM_STEP = 1.6;
const PAN_STEP_PX = 60;
const WHEEL_PX_PER_DOUBLING = 300;
const WHEEL_LINE_PX = 30;

/**
 * @param {HTMLElement} surface
 * @param {LiveMap} map
 */
export function listenForGestures(surface, map) {
  /** @type {Map<number, { x: number, y: number }>} */
  const pointers = new Map();
  const placeOf = (/** @type {MouseEvent} */ event) => {
    const box = surface.getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  };

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
  });
  surface.addEventListener("pointermove", (event) => {
    const [before, now] = [pointers.get(event.pointerId), placeOf(event)];
    if (!before || (before.x === now.x && before.y === now.y)) return;
    pointers.set(event.pointerId, now);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (!other) return map.pan(now.x - before.x, now.y - before.y);
    const [was_px, is_px] = [before, now].map(({ x, y }) => Math.hypot(x - other.x, y - other.y));
    if (was_px && is_px) map.zoom(is_px / was_px, other.x, other.y);
  });
  for (const ending of /** @type {const} */ (["pointerup", "pointercancel"])) {
    surface.addEventListener(ending, (event) => pointers.delete(event.pointerId));
  }
  surface.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const { x, y } = placeOf(event);
      const turned_px = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : WHEEL_LINE_PX);
      map.zoom(2 ** (-turned_px / WHEEL_PX_PER_DOUBLING), x, y);
    },
    { passive: false },
  );

  /** @type {Record<string, () => void>} */
  const keys = {
    arrowleft: () => map.pan(PAN_STEP_PX, 0),
    arrowright: () => map.pan(-PAN_STEP_PX, 0),
    arrowup: () => map.pan(0, PAN_STEP_PX),
    arrowdown: () => map.pan(0, -PAN_STEP_PX),
    "+": () => map.zoom(ZOOM_STEP),
    "=": () => map.zoom(ZOOM_STEP),
    "-": () => map.zoom(1 / ZOOM_STEP),
    0: () => map.fit(),
    f: () => map.toggleFollowing(),
  };
  surface.addEventListener("keydown", (event) => {
    const move = keys[event.key.toLowerCase()];
    if (!move || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move();
  });
  for (const [id, key] of Object.entries({ "zoom-in": "+", "zoom-out": "-", fit: "0", follow: "f" })) {
    byId(id).addEventListener("click", keys[key]);
  }
}
