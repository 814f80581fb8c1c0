// All that the page says when it shows no number.

/** Shape, tone, title and detail. */
export const STATES = {
  connecting: ["clock", "calm", "Connecting", "Looking for the server."],
  waiting: ["clock", "calm", "Waiting", "The session waits for this car."],
  advice_off: ["off", "calm", "Advice off", "Drive as you normally would."],
  advising: ["", "calm", "", ""],
  off_route: ["route", "caution", "Off route", "No advice until you are back on the route."],
  lost: ["alert", "caution", "No data", "No advice: the car or the simulation has gone quiet."],
  link_lost: ["link", "fault", "Link lost", "No advice. Drive on as normal; it reconnects by itself."],
  paused: ["clock", "calm", "Paused", "Advice needs this page in front."],
  over: ["flag", "calm", "Session over", "The next run will show here by itself."],
  replaced: ["stop", "fault", "Replaced", "Newer screens have taken over this car. Reload to use this one."],
  revoked: ["stop", "fault", "Not paired", "This link was revoked. Ask the operator for a new QR code."],
  outdated: ["stop", "fault", "Out of date", "The server speaks another version. Reload this page."],
};

/** For each status of the GPS: its label, and what to do if the car needs the phone's position. */
export const GPS = {
  off: ["", "Tap Start to send the phone's position."],
  searching: ["GPS searching", ""],
  good: ["GPS on", ""],
  weak: [
    "GPS weak",
    "The position is too rough. Turn on precise location, and give the phone a view of the sky.",
  ],
  silent: ["No GPS", "No position. Turn on the phone's location, and give it a view of the sky."],
  denied: [
    "GPS blocked",
    "Location is blocked. Allow it for this site and this browser in the settings, then tap Start.",
  ],
  insecure: [
    "No GPS",
    "GPS needs HTTPS. Ask the operator for an https:// link, or send position from hil-car.",
  ],
};

export const MAY_SLEEP = "The screen may go dark. Set the phone's auto-lock to never.";
