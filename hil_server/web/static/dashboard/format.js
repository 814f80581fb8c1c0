/** Numbers as the dashboard words them. */

export const UNKNOWN = "–";

/** @type {Intl.NumberFormat[]} */
const formats = [];

/**
 * @param {number | null | undefined} value
 * @param {number} digits
 * @param {string} unit
 */
export function amount(value, digits = 0, unit = "") {
  if (value == null) return UNKNOWN;
  formats[digits] ??= new Intl.NumberFormat("en", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
  });
  return `${formats[digits].format(value)} ${unit}`.trim();
}

/**
 * As 4:05, or 1:04:05.
 * @param {number} t_s
 */
export function clock(t_s) {
  const [hours, minutes, seconds] = [t_s / 3600, (t_s / 60) % 60, t_s % 60].map(Math.floor);
  const padded = (/** @type {number} */ part) => String(part).padStart(2, "0");
  return hours ? `${hours}:${padded(minutes)}:${padded(seconds)}` : `${minutes}:${padded(seconds)}`;
}

/** @param {number | null} delay_s */
export function delay(delay_s) {
  return delay_s !== null && delay_s < 1
    ? amount(Math.max(delay_s, 0) * 1000, 0, "ms")
    : amount(delay_s, 1, "s");
}

/** @param {number} length_m */
export function distance(length_m) {
  return length_m < 1000 ? amount(length_m, 0, "m") : amount(length_m / 1000, length_m % 1000 ? 1 : 0, "km");
}

/** @param {number} bytes */
export function fileSize(bytes) {
  return bytes < 1e6 ? amount(bytes / 1e3, 0, "kB") : amount(bytes / 1e6, 1, "MB");
}

/** @param {string | null} isoDate */
export function dateAndTime(isoDate) {
  if (isoDate === null) return "Undated";
  return new Date(isoDate).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;

/**
 * @param {string} text
 * @param {number} maxCharacters
 */
export function shortened(text, maxCharacters) {
  const characters = [...text];
  return characters.length > maxCharacters ? `${characters.slice(0, maxCharacters - 1).join("")}…` : text;
}
