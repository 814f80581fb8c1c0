// The table of PIDs, fuels and signal names that hil-car reads too, and how a number is read by it.

/** @import {BitField, Table} from "./devices" */

/** @type {Table} */
export const TABLE = await (await fetch(new URL("obd_table.json", import.meta.url))).json();

/**
 * OBDb's `min` and `max` are not read: clamping to them would hide a wrong scale.
 * @param {BitField} field @param {number[]} data
 */
export function readField({ bix = 0, len, blsb, sign, mul = 1, div = 1, add = 0, nullmin, nullmax }, data) {
  if (bix + len > 8 * data.length) return null;
  const [bytes, first] = [[...data], bix >> 3];
  if (blsb) bytes.splice(first, 0, ...bytes.splice(first, Math.ceil(len / 8)).reverse());
  let raw = 0;
  for (let bit = bix; bit < bix + len; bit++) raw = 2 * raw + ((bytes[bit >> 3] >> (7 - (bit % 8))) & 1);
  const value = ((sign && raw >= 2 ** (len - 1) ? raw - 2 ** len : raw) * mul) / div + add;
  return value <= (nullmin ?? -Infinity) || value >= (nullmax ?? Infinity) ? null : value;
}
