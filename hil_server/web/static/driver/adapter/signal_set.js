// Finds speed, volts and amps in an OBDb signal set, and the read requests that bring them, as hil-car does.
//
// The file never supplies a command. It supplies hex digits, which are checked against the table's patterns
// and put into the commands here. Its changes of diagnostic session are not read.

/** @import {BitField, Role} from "./devices" */
import { CLASSIC, ON_UDS, PID, requestFor } from "./requests.js";
import { TABLE } from "./table.js";

/**
 * @typedef {Record<string, any>} Json
 * @typedef {{command: Json, signal: Json}} Entry
 * @typedef {Partial<Record<Role, string>>} Choices The IDs that replace the search.
 * @typedef {ReturnType<typeof requestOf>} Request
 * @typedef {{id: string, request: Request, field: BitField, factor: number, isTraction?: boolean}} Signal
 * @typedef {{speeds: Signal[], batteries: Signal[][], warnings: string[]}} SignalSet The likeliest first.
 */

const RULES = TABLE.signal_sets;
export const ROLES = /** @type {Role[]} */ (Object.keys(RULES.roles));
const MAX_CANDIDATES = 3; // Each one that the car does not answer delays the start.
const TO_ALL_UNITS = ["7DF", "DB33"];
/** The adapter's settings after a reset, in the order of a request's `settings`. */
export const AFTER_RESET = ["ATCP18", null, "ATAR", "ATCEA", "ATTAF1", "ATST32", null, null, "ATFCSM0"];

/** @param {string} pattern @param {string} text */
const fits = (pattern, text) => new RegExp(pattern).test(text);

/** Throws for anything but a read request to a diagnostic address. @param {Json} command */
function requestOf(command) {
  /** @type {Record<string, string>} */
  const keys = {};
  for (const [key, pattern] of Object.entries(RULES.keys)) {
    if (key !== "hdr" && !(key in command)) continue;
    keys[key] = typeof command[key] === "object" ? "" : `${command[key]}`.toUpperCase();
    if (!fits(pattern, keys[key])) throw new Error(`its "${key}" is not part of a diagnostic address`);
  }
  const asked = Object.entries(command.cmd ?? {});
  const [service, number] = asked.length === 1 && typeof asked[0][1] !== "object" ? asked[0] : ["", ""];
  const text = `${service}${number}`.toUpperCase();
  // A unit with extended addresses would take a standard request's last byte for the service.
  const isMisread = service === CLASSIC && !fits(RULES.standard_header, keys.hdr);
  if (service.length !== 2 || isMisread || !fits(RULES.read_request, text))
    throw new Error('its "cmd" is not a read request');
  if ("proto" in command && !`${command.proto}`.includes("15765")) throw new Error("it is not on a CAN bus");
  const { pri = "18", tst = "F1", rax = "", eax = "", tmo = "32" } = keys;
  const [isLong, hasFlow] = [keys.hdr.length === 4, command.fcm1 === true];
  const header = isLong ? keys.hdr + tst : keys.hdr;
  const sender = isLong && rax ? `${pri}DA${tst}`.slice(0, 8 - rax.length) + rax : rax;
  /** What the adapter must have been told. Null where it does not matter. */
  const settings = [
    isLong ? `ATCP${pri}` : null,
    `ATSH${header}`,
    sender ? `ATCRA${sender}` : "ATAR",
    `ATCEA${eax}`,
    eax ? `ATTA${tst}` : "ATTAF1",
    `ATST${tmo}`,
    hasFlow ? `ATFCSH${isLong ? pri : ""}${header}` : null,
    hasFlow ? `ATFCSD${eax}300000` : null,
    `ATFCSM${Number(hasFlow)}`,
  ];
  return { text, bus: isLong ? "7" : "6", unit: header + eax, settings, hasExtendedAddress: eax !== "" };
}

/** @param {Json} fmt @returns {BitField} */
function fieldOf(fmt) {
  const { bix = 0, len, blsb = false, sign = false, mul = 1, div = 1, add = 0 } = fmt;
  const isSound =
    [bix, len].every(Number.isInteger) &&
    [mul, 1 / div, div, add, fmt.nullmin ?? 0, fmt.nullmax ?? 0].every(Number.isFinite) &&
    [blsb, sign].every((flag) => typeof flag === "boolean");
  if (!isSound || bix < 0 || len < 1 || len > 32) throw new Error('its "fmt" describes no number');
  return { ...fmt, len };
}

/** @param {string} name In the table. @param {string[]} services @returns {Signal[]} */
export const standardSignals = (name, services = [CLASSIC, ON_UDS]) =>
  services
    .map((service) => requestFor(PID[name], service))
    .flatMap((text) =>
      TO_ALL_UNITS.map((hdr) => ({
        id: `standard ${text}`,
        request: requestOf({ hdr, cmd: { [text.slice(0, 2)]: text.slice(2) } }),
        field: TABLE.pids[name].fields[0],
        factor: 1,
      })),
    );

/** @param {Role} role @param {Entry} entry @returns {number | undefined} To km/h, V or A. */
export const factorOf = (role, { signal }) =>
  Object.entries(RULES.roles[role].units).find(([unit]) => unit === signal.fmt.unit)?.[1];

/** The signals of a file that have a unit of use. @param {Json | null} content @returns {Entry[]} */
export function entriesOf(content) {
  /** @param {unknown} listed @returns {Json[]} */
  const parts = (listed) => (Array.isArray(listed) ? listed.filter(Boolean) : []);
  return parts(content?.commands)
    .flatMap(({ signals, ...command }) => parts(signals).map((signal) => ({ command, signal })))
    .filter(({ signal }) => typeof signal.id === "string" && signal.fmt)
    .filter((entry) => ROLES.some((role) => factorOf(role, entry)));
}

/** @param {Role} role @param {string | undefined} chosenId @param {Entry[]} entries @param {string[]} warnings */
function candidates(role, chosenId, entries, warnings) {
  const rules = RULES.roles[role];
  const ranked = [];
  for (const { command, signal } of entries) {
    const name = (`${signal.name}`.toLowerCase().match(/[a-z0-9]+/g) ?? []).join(" ");
    const factor = factorOf(role, { command, signal });
    const isMarked = signal.id === chosenId || signal.suggestedMetric === rules.metric;
    if (!factor || !(chosenId ? signal.id === chosenId : isMarked || fits(rules.name, name))) continue;
    const isTraction = isMarked || fits(RULES.traction, name);
    const doubts = [command.dbg || "din" in command, !isMarked, name.includes(" alt"), !isTraction];
    try {
      const [field, request] = [fieldOf(signal.fmt), requestOf(command)];
      const rank = doubts.reduce((sum, doubt) => 2 * sum + Number(doubt), 0);
      ranked.push({ id: `${signal.id}`, request, field, factor, isTraction, rank });
      if ("filter" in command && !chosenId)
        warnings.push(`${signal.id} is only for some model years: choose the one whose "filter" fits.`);
    } catch (error) {
      warnings.push(`${signal.id} is not used: ${/** @type {Error} */ (error).message}.`);
    }
  }
  return ranked.sort((a, b) => a.rank - b.rank).slice(0, MAX_CANDIDATES);
}

/** @param {Entry[]} entries @param {Choices} choices @returns {SignalSet} */
export function signalSetOf(entries, choices) {
  /** @type {string[]} */
  const warnings = [];
  const [speeds, volts, amps] = ROLES.map((role) => candidates(role, choices[role], entries, warnings));
  /** @param {Signal[]} pair */
  const apart = ([v, a]) => Number(v.request.unit !== a.request.unit);
  const batteries = amps
    .flatMap((a) => volts.map((v) => [v, a]))
    .filter((pair) => pair[1].isTraction || !apart(pair))
    .sort((one, other) => apart(one) - apart(other))
    .slice(0, MAX_CANDIDATES + 1);
  if (!batteries.length)
    warnings.push("No voltage and current of the traction battery were found: choose them.");
  return { speeds: [...speeds, ...(choices.speed ? [] : standardSignals("speed"))], batteries, warnings };
}
