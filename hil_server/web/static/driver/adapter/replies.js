// What an ELM327's reply says. It is tested against the same table of cases as hil-car's parser.

import { LISTS, PID } from "./requests.js";
import { readField, TABLE } from "./table.js";

/**
 * @typedef {object} Reply
 * @property {string} text
 * @property {Map<number, number>} values By PID: km/h, g/s, L/h, kW or λ; a list's bits; a fuel's code.
 * @property {number} [batteryV] Comes with the battery's power, whose sign is still the maker's.
 * @property {string[]} lines
 * @property {boolean} declined The adapter or the car says that there is no answer.
 * @property {boolean} noBus The adapter could not even send the request.
 * @property {boolean} fromCar It holds a frame, of use or not.
 * @property {boolean} olderBus The frame is of J1850 or K-line.
 *
 * @typedef {object} Message
 * @property {number} unit The sender's address, or the line's number if headers are off.
 * @property {number[]} payload
 * @property {boolean} [fillsFrame]
 * @property {boolean} [isLong] Of several CAN frames, with their headers.
 * @property {boolean} [olderBus]
 * @property {number[]} [header] Set where a checksum may follow the payload.
 *
 * @typedef {{value: number, volts?: number}} Reading
 */

const CAN_PAYLOAD_BYTES = 7;
const NEGATIVE_ANSWER = 0x7f;
const STANDARD_SENDERS = "7E[89A-F]|(?:18DAF1|17FE00)[0-9A-F]{2}"; // The last is the Volkswagen group's.
const ANY_SENDER = "[0-7][0-9A-F]{2}|1[0-9A-F]{7}";
const ENTRIES = new Map(Object.entries(TABLE.pids).map(([name, entry]) => [PID[name], entry]));
const PROGRESS_NOTE = /SEARCHING\.*|BUSINIT:?\.*(OK)?/g;
const NO_BUS = /UNABLETOCONNECT|BUSBUSY/;
const NO_ANSWER = /NODATA|ERROR|STOPPED|BUFFERFULL|^\?$/;

/** @param {number} pid @param {number[]} data @returns {Reading | null} */
function decode(pid, data) {
  const offered = ENTRIES.get(pid)?.fields.filter(
    ({ flag }) => flag === undefined || (data[0] >> (7 - flag)) & 1,
  );
  const parts = offered?.flatMap((field) => readField(field, data) ?? []) ?? [];
  if (!parts.length || parts.length !== offered?.length) return null;
  if (pid === PID.battery) return { value: (parts[0] * parts[1]) / 1000, volts: parts[0] };
  return { value: parts.reduce((sum, part) => sum + part) };
}

/** @param {string} hex */
const bytesOf = (hex) => (hex.match(/../g) ?? []).map((pair) => Number.parseInt(pair, 16));
/** @param {number[]} bytes */
const allAlike = (bytes) => new Set(bytes).size <= 1;

/** K-line's sum, and J1850's CRC. @param {number[]} frame */
function checksums(frame) {
  let crc = 0xff;
  for (const byte of frame) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x80 ? 0x1d : 0)) & 0xff;
  }
  return [frame.reduce((sum, byte) => sum + byte, 0) & 0xff, crc ^ 0xff];
}

/** @param {number[]} frame @returns {Message} */
function olderBusMessage(frame) {
  const hasLengthByte = frame[0] === 0x80 || frame[0] === 0xc0;
  const header = frame.slice(0, hasLengthByte ? 4 : 3);
  const payload = frame.slice(header.length);
  const message = { unit: frame[2], olderBus: true };
  if (frame[0] < 0x80) return { ...message, payload, header };
  const length = hasLengthByte ? frame[3] : frame[0] & 0x3f; // KWP states it.
  if (payload.length > length) return { ...message, payload: payload.slice(0, length), fillsFrame: true };
  return { ...message, payload: payload.length === length ? payload : [], header };
}

/** @param {number} unit @param {number[][]} frames @param {number} frameBytes @returns {Message} */
function canMessage(unit, frames, frameBytes) {
  const [[kind, second], isLong] = [frames[0], frames.length > 1];
  const length = isLong ? (kind % 16) * 256 + second : kind;
  const data = frames.flatMap((frame) => frame.slice(1)).slice(Number(isLong));
  const payload = data.slice(0, length);
  // Padding that is neither absent nor complete means a lost byte, and padding may then stand for data.
  const shifted = frames[0].length < frameBytes && data[length] === payload.at(-1);
  const fits = frames.every((frame) => frame.length <= 1 + CAN_PAYLOAD_BYTES);
  const whole = fits && payload.length === length && !shifted;
  return { unit, payload: whole ? payload : [], fillsFrame: length >= CAN_PAYLOAD_BYTES, isLong };
}

/** With headers off, a long message comes as its length and then numbered lines. @param {string[]} lines */
function joinedWithoutHeaders(lines) {
  const pattern = /^0[0-9A-F]{2}\n0:[0-9A-F]{12}(\n.:[0-9A-F]{14})*\n.:[0-9A-F]+$/gm;
  /** @param {string} found */
  const join = (found) => {
    const [length, ...parts] = found.split("\n");
    const [joined, digits] = [parts.map((part) => part.slice(2)).join(""), 2 * Number.parseInt(length, 16)];
    const inOrder = parts.every((part, number) => Number.parseInt(part[0], 16) === number % 16);
    return inOrder && joined.length >= digits ? joined.slice(0, digits) : found;
  };
  return lines.join("\n").replace(pattern, join).split("\n");
}

/**
 * Tells the bus from each frame's header, because clones misreport it.
 * @param {string[]} lines @param {string} senders
 */
function messagesOf(lines, senders, addressBytes = 0) {
  const canLine = new RegExp(`^(${senders})${"..".repeat(addressBytes)}((?:[0-9A-F]{2})+)$`);
  const frameBytes = 1 + CAN_PAYLOAD_BYTES - addressBytes;
  /** @type {Map<string, number[][]>} */
  const unfinished = new Map();
  /** @type {Message[]} */
  const messages = [];
  for (const [number, line] of joinedWithoutHeaders(lines).entries()) {
    const [, header, hex] = line.match(canLine) ?? [];
    if (header) {
      const [unit, frame] = [Number.parseInt(header.slice(-2), 16), bytesOf(hex)];
      const frames = [...(unfinished.get(header) ?? []), frame];
      unfinished.delete(header);
      if (frame[0] < 0x10) messages.push(canMessage(unit, [frame], frameBytes));
      else if (frame[0] < 0x20 && frame.length === frameBytes) unfinished.set(header, [frame]);
      else if (frames.length > 1 && frame[0] === 0x20 + ((frames.length - 1) % 16)) {
        const isWhole = frames.flat().length - frames.length > (frames[0][0] % 16) * 256 + frames[0][1];
        if (isWhole) messages.push(canMessage(unit, frames, frameBytes));
        else if (frame.length === frameBytes) unfinished.set(header, frames);
      }
    } else if (/^([46][18]6B|[8C][0-9A-F]F1)([0-9A-F]{2}){2,}$/.test(line)) {
      messages.push(olderBusMessage(bytesOf(line)));
    } else if (/^(41|6[12]|7F)([0-9A-F]{2})*$/.test(line)) {
      messages.push({
        unit: number,
        payload: bytesOf(line),
        fillsFrame: line.length >= 2 * CAN_PAYLOAD_BYTES,
      });
    }
  }
  return messages;
}

/**
 * What follows the echoed request, in each whole answer to it.
 * @param {string} request @param {Reply} reply @param {boolean} hasExtendedAddress
 */
export function answersTo(request, { lines }, hasExtendedAddress) {
  const echo = bytesOf(request).map((byte, place) => (place ? byte : byte + 0x40));
  return messagesOf(lines, ANY_SENDER, Number(hasExtendedAddress))
    .filter(({ payload }) => echo.every((byte, place) => payload[place] === byte))
    .map(({ payload }) => payload.slice(echo.length));
}

/** @param {number} pid @param {Map<number, Reading>} byUnit @returns {Reading} */
function agreed(pid, byUnit) {
  const readings = [...byUnit].sort(([a], [b]) => a - b).map(([, reading]) => reading);
  if (LISTS.includes(pid)) return { value: readings.reduce((all, { value }) => all | value, 0) >>> 0 };
  // The lowest address is the engine's. A unit that does not measure a value may still answer 0.
  return readings.find(({ value }) => value) ?? readings[0];
}

export class ReplyParser {
  /** @type {Map<number, boolean>} */
  #hadChecksum = new Map();

  /** @param {string} raw One character a byte, without the prompt. @returns {Reply} */
  parse(raw) {
    // Noise is replaced, not dropped: dropping could join the digits around it into a valid frame.
    const text = raw.replaceAll("\0", "").replace(/[^ -~\r\n]/g, "?");
    const squeezed = text.toUpperCase().replaceAll(" ", "").replace(PROGRESS_NOTE, "");
    const lines = squeezed.split(/[\r\n]/).filter(Boolean);
    const messages = messagesOf(lines, STANDARD_SENDERS);
    /** @type {Map<number, Map<number, Reading>>} */
    const byPid = new Map();
    for (const message of messages) {
      const [pid, value] = this.#reading(message) ?? [0, null];
      if (value !== null) byPid.set(pid, (byPid.get(pid) ?? new Map()).set(message.unit, value));
    }
    const noBus = NO_BUS.test(squeezed) || squeezed.replace(/(DATA|RX)ERROR/g, "").includes("ERROR");
    const battery = byPid.get(PID.battery);
    const refused = messages.some(({ payload }) => payload[0] === NEGATIVE_ANSWER);
    return {
      text: text.trim().replace(/\s+/g, " "),
      values: new Map([...byPid].map(([pid, byUnit]) => [pid, agreed(pid, byUnit).value])),
      batteryV: battery && agreed(PID.battery, battery).volts,
      lines,
      declined: noBus || refused || lines.some((line) => NO_ANSWER.test(line)),
      noBus,
      fromCar: messages.length > 0,
      olderBus: messages.at(-1)?.olderBus ?? false,
    };
  }

  /** @param {Message} message @returns {[number, Reading | null] | null} */
  #reading({ payload, header, fillsFrame, isLong }) {
    const onUds = payload[0] === 0x62 && payload[1] === 0xf4;
    const [pid, ...rest] = payload.slice(onUds ? 2 : 1);
    const length = ENTRIES.get(pid)?.bytes ?? Infinity;
    if (!(onUds || payload[0] === 0x41) || rest.length < length) return null;
    const [data, extra] = [rest.slice(0, length), rest.slice(length)];
    let whole = allAlike(extra) && (fillsFrame || extra[0] !== data.at(-1)); // Some clones pass padding on.
    if (header) whole = this.#isWholeOnOlderBus(pid, [...header, ...payload], extra);
    // Some Fords add a second PID's answer.
    else if (isLong && payload.length > CAN_PAYLOAD_BYTES && !allAlike(extra))
      whole = ENTRIES.get(extra[0])?.bytes === extra.length - 1;
    return whole ? [pid, decode(pid, data)] : null;
  }

  /**
   * Only some adapters show the checksum, and where a byte is lost it must not pass for the value.
   * @param {number} pid @param {number[]} frame @param {number[]} extra
   */
  #isWholeOnOlderBus(pid, frame, extra) {
    const hadChecksum = this.#hadChecksum.get(pid);
    if (!extra.length && checksums(frame.slice(0, -1)).includes(frame[frame.length - 1]))
      return hadChecksum === false;
    this.#hadChecksum.set(pid, extra.length > 0);
    return extra.length ? allAlike(extra.slice(0, -1)) : !hadChecksum;
  }
}
