"""The driver's page of a paired car, in either browser."""

import time
from urllib.parse import urlsplit

from hil_server.recording.reader import Recording
from tests.live_server import eventually, fix_at

# No virtual car comes near, and the advice is a known 60 km/h.
SCENARIO = {
    "duration_s": "open",
    "wait_for_car": False,
    "fleet": {"vehicles": 1},
    "advice": {"start_s": 0, "min_kmh": 60, "max_kmh": 60},
    "tracking": {"lost_after_s": 6},
}
# Lets a test move either clock, hide the page, and see every state, sentence and error.
INSTRUMENTS = """
window.errors = [];
addEventListener("error", (event) => errors.push(event.message ?? event.target.outerHTML), true);
addEventListener("unhandledrejection", (event) => errors.push(`${event.reason}`));
addEventListener("securitypolicyviolation", (event) => errors.push(event.violatedDirective));
window.shiftMs = {wall: 0, own: 0};
const wall = Date.now, own = performance.now.bind(performance);
Date.now = () => wall() + shiftMs.wall;
performance.now = () => own() + shiftMs.own;
window.hide = (hidden) => {
  Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
  document.dispatchEvent(new Event("visibilitychange"));
};
window.states = [];
new MutationObserver(() => states.push(document.body.dataset.state))
  .observe(document, {subtree: true, attributeFilter: ["data-state"]});
Object.defineProperty(navigator, "language", {value: "en-IE", configurable: true});
window.spoken = [];
speechSynthesis.speak = ({text}) => text && spoken.push(text);
window.locks = [];
if (navigator.wakeLock) navigator.wakeLock.request = async () => {
  if (window.batteryLow) throw new DOMException("", "NotAllowedError");
  return locks[locks.push({released: false, release() { this.released = true; }}) - 1];
};
window.sockets = [];
window.sent = [];
window.WebSocket = class extends WebSocket {
  constructor(url) { super(url); sockets.push(this); }
  send(text) { sent.push(JSON.parse(text)); super.send(text); }
};
"""
# In place of the browser's location service, for fixes with a speed and for a receiver that falls silent.
OWN_RECEIVER = """
navigator.geolocation.watchPosition = (take) => { window.giveFix = take; return 1; };
navigator.geolocation.getCurrentPosition = () => {};
"""
# Lets a test change the server's displays.
STAGED = """
const parse = JSON.parse;
JSON.parse = (text) => /"display"/.test(text) ? {...parse(text), ...window.staged} : parse(text);
"""
OVERFLOWING = """[...document
  .querySelectorAll("main, #cue, #advice, #caption, #readouts > div, #warning, #checks p, footer, button")]
  .filter((box) => box.scrollWidth > box.clientWidth + 1 || box.getBoundingClientRect().right > innerWidth
    || box.getBoundingClientRect().bottom > innerHeight).map((box) => box.outerHTML)"""
SIZES = [
    {"width": width, "height": height} for width, height in ((320, 568), (390, 844), (568, 320), (844, 390))
]


class Phone:
    def __init__(self, server, context, urls, port):
        self.server, self.context, self.urls = server, context, urls
        self.origin = f"http://127.0.0.1:{port}"
        self.meanwhile = lambda: None  # Is called while the test waits.
        self.open()

    def open(self):
        self.page = self.context.new_page()
        self.page.goto(self.origin + urlsplit(self.urls["display_url"]).path)

    @property
    def errors(self):
        return self.page.evaluate("errors")

    @property
    def spoken(self):
        return self.page.evaluate("spoken")

    def stage(self, **keys):
        """Needs `STAGED`."""
        self.page.evaluate("(staged) => void (window.staged = staged)", keys)

    def text(self, selector):
        """None unless it is on screen."""
        return self.page.evaluate(
            """(selector) => {
              const found = document.querySelector(selector);
              const visible = found.checkVisibility() && !found.closest("[hidden]");
              return visible ? found.innerText ?? found.textContent : null;
            }""",
            selector,
        )

    def attribute(self, selector, name):
        return self.page.evaluate(
            "([at, name]) => document.querySelector(at).getAttribute(name)", [selector, name]
        )

    def shows(self, state):
        self.awaits(lambda: self.attribute("body", "data-state") == state)

    def reads(self, selector, text):
        self.awaits(lambda: text in (self.text(selector) or ""))

    def hides(self, selector):
        self.awaits(lambda: self.text(selector) is None)

    def awaits(self, condition):
        try:
            return eventually(lambda: self.meanwhile() or condition())
        except AssertionError as error:
            error.add_note(f"The page says {self.text('body')!r}, with the errors {self.errors}.")
            raise

    def car(self):
        return next(car for car in self.server.state()["cars"] if car["id"] == self.urls["id"])

    def recorded(self):
        with Recording(self.server.recordings()[-1]) as recording:
            return [each.sample for _, each in recording.arrivals() if each.car == self.urls["id"]]

    def move_to(self, along_m):
        fix = fix_at(along_m)
        self.context.set_geolocation({"latitude": fix["lat"], "longitude": fix["lon"], "accuracy": 4})

    def give_fix(self, along_m, speed_mps):
        """Needs `OWN_RECEIVER`."""
        fix = fix_at(along_m)
        coords = {"latitude": fix["lat"], "longitude": fix["lon"], "accuracy": 4, "speed": speed_mps}
        self.page.evaluate("(coords) => window.giveFix?.({coords, timestamp: Date.now()})", coords)

    def drive_until(self, condition, from_m, own_receiver=False):
        """Gives the phone fixes at 54 km/h, and returns where the last was."""
        started_s, along_m = time.monotonic(), from_m

        def moved():
            nonlocal along_m
            along_m = from_m + 15 * (time.monotonic() - started_s)
            self.give_fix(along_m, 15) if own_receiver else self.move_to(along_m)
            time.sleep(0.1)
            return condition()

        self.awaits(moved)
        return along_m
