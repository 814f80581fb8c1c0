// All that the page says beside the number.

/** @import {Check} from "./readiness.js" */

export const RED_FLAG = "Slow down and stop safely.";

/** Shape, tone, title and detail. The server's own reason replaces the detail. */
export const STATES = {
  connecting: ["clock", "calm", "Connecting", "Looking for the server."],
  waiting: ["clock", "calm", "Waiting", ""],
  advice_off: ["off", "calm", "Advice off", ""],
  advising: ["", "calm", "", ""],
  off_route: ["route", "caution", "Off route", ""],
  lost: ["alert", "caution", "No data", ""],
  link_lost: ["link", "fault", "Link lost", "No advice and no warnings. It reconnects by itself."],
  paused: ["clock", "calm", "Paused", "Advice needs this page in front."],
  over: ["off", "calm", "Session over", ""],
  red_flag: ["flag", "flag", "Red flag", RED_FLAG],
  replaced: ["stop", "fault", "Replaced", "Newer screens have taken over this car. Reload to use this one."],
  revoked: ["stop", "fault", "Not paired", "This link was revoked. Ask the operator for a new QR code."],
  outdated: ["stop", "fault", "Out of date", "The server speaks another version. Reload this page."],
};

/** Reasons for which the state's own title would mislead. @type {Record<string, string>} */
export const TITLES = {
  wrong_way: "Wrong way",
  beside_road: "Off the road",
  two_phones: "Two phones",
  at_junction: "Junction",
  advisor_blinks: "No advice",
  age_in_doubt: "Data late",
  place_in_doubt: "No advice",
  speed_unit_in_doubt: "No advice",
};

/** What holds the number down: written, and spoken. @type {Record<string, string[] | undefined>} */
export const HELD_BY = {
  limit: ["Speed limit", "Limit"],
  bend: ["Bend ahead", "Bend"],
  traffic: ["Virtual traffic", "Traffic"],
  signal: ["Virtual signal", "Signal"],
  junction: ["Junction", "Junction"],
  road_end: ["Road ends", "Road ends"],
  real_car: ["REAL CAR", "Real car"],
  hazard: ["REAL CAR", "Real car"],
};

/** A sign's name, and whether its speed is said with it. @type {Record<string, [string, boolean] | undefined>} */
export const SIGNS = {
  bend_left: ["Left bend", true],
  bend_right: ["Right bend", true],
  limit: ["Speed limit", true],
  stop: ["Stop sign", false],
  give_way: ["Give way", false],
  road_end: ["Road ends", false],
};

/** @type {Record<string, string | undefined>} */
export const CUES = { faster: "Faster", hold: "Hold", slower: "Slower", lift: "Lift off" };

/** @type {Record<string, string | undefined>} */
const WARNINGS = {
  virtual: "Virtual car close",
  real: "Real car close",
  stopped: "Real car stopped",
  silent: "Real car, no data",
  wrong_way: "Real car oncoming",
};
/** A hazard of a kind that this page does not know is still one. @param {string} kind */
export const warningOf = (kind) => WARNINGS[kind] ?? "Real car ahead";

const TAP_START = "Tap Start to send the phone's position and keep the screen on.";

/** @type {Record<string, Check>} */
export const POSITION = {
  elsewhere: ["ready", "Other device"],
  off: ["fault", "GPS off", TAP_START],
  searching: ["busy", "GPS searching"],
  good: ["ready", "GPS on"],
  weak: ["fault", "GPS weak", "The position is too rough. Turn on precise location, in view of the sky."],
  late: [
    "fault",
    "GPS late",
    "Positions come too late. Set the clock to automatic, and turn off any GPS app.",
  ],
  silent: ["fault", "No GPS", "No position. Turn on the phone's location, in view of the sky."],
  denied: [
    "fault",
    "GPS blocked",
    "Location is blocked. Allow it for this site and browser, then tap Start.",
  ],
  insecure: ["fault", "No GPS", "GPS needs HTTPS. Ask the operator for an https:// link."],
};

/** @type {Record<string, Check>} */
export const SCREEN = {
  off: ["fault", "May sleep", TAP_START],
  held: ["ready", "Stays on"],
  needs_tap: ["fault", "May sleep", "The screen may go dark. Tap it to keep it on."],
  refused: ["fault", "May sleep", "The screen may go dark. Turn off battery saving, or auto-lock."],
};

/** Until the adapter's own code speaks. @type {Record<string, Check>} */
export const ADAPTER = {
  unused: ["optional", "Optional"],
  unloaded: ["fault", "Not loaded", "The adapter's code did not load. Reload once the link is back."],
  impossible: [
    "optional",
    "GPS only",
    "This browser cannot reach an adapter. " +
      "For OBD speed use Chrome over HTTPS, Bluefy on an iPhone, Torque Pro or hil-car.",
  ],
};

export const NO_LINK = "No link. Check the phone's mobile data, and that the server runs.";
export const UNSENT = "Keep this page open until its samples are sent.";
