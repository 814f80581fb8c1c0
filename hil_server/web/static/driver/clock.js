// The page's own clock. It never runs backwards, and it counts the time that the phone slept.

const SLEEP_FROM_MS = 100;

let beforeMs = performance.now();
let wallBeforeMs = Date.now();
let sleptMs = 0;

/**
 * `performance.now` can pause in sleep, so whatever the wall clock gained on it is added. A wall clock
 * that is set forward looks the same, and only ends advice early. One that is set back is ignored.
 */
export function nowS() {
  const ms = performance.now();
  const wallMs = Date.now();
  const gainedMs = wallMs - wallBeforeMs - (ms - beforeMs);
  if (gainedMs > SLEEP_FROM_MS) sleptMs += gainedMs;
  beforeMs = ms;
  wallBeforeMs = wallMs;
  return (ms + sleptMs) / 1000;
}
