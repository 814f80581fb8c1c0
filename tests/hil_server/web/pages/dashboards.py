"""The dashboard in a tab, and what is drawn on it."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect

DESKTOP, PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 844}
PATIENCE_MS = 45_000

PIXELS_OF_COLOUR = """async ([layer, name]) => {
  const { colour } = await import("./static/dashboard/theme.js");
  const [red, green, blue] = colour(name).match(/\\d+/g).map(Number);
  const copy = new OffscreenCanvas(layer.width, layer.height).getContext("2d");
  copy.drawImage(layer, 0, 0);
  const { data } = copy.getImageData(0, 0, layer.width, layer.height);
  const found = { count: 0, x: 0, y: 0 };
  for (let at = 0; at < data.length; at += 4) {
    const apart = Math.hypot(data[at] - red, data[at + 1] - green, data[at + 2] - blue, data[at + 3] - 255);
    if (apart > 20) continue;
    found.count++;
    found.x += ((at / 4) % layer.width) / layer.width;
    found.y += at / 4 / layer.width / layer.height;
  }
  return { count: found.count, x: found.x / found.count, y: found.y / found.count };
}"""


@contextmanager
def dashboard(browser, url, expected_errors=r"$^", **options):
    """A tab that fails its test on a console error, or on a request to anywhere but its server."""
    root = url.partition("/dashboard")[0].removeprefix("http") + "/"
    expect.set_options(timeout=PATIENCE_MS)
    errors, requests = [], []
    with browser.new_context(**{"viewport": DESKTOP, **options}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.on("websocket", lambda socket: requests.append(socket.url))
        page.goto(url)
        yield page
    assert [error for error in errors if not re.search(expected_errors, error)] == []
    assert [url for url in requests if not url.startswith((f"http{root}", f"ws{root}", "blob:"))] == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def painted(page, layer, colour_name):
    """How many pixels of a map layer have one of the theme's colours, and their centre from 0 to 1."""
    return page.evaluate(PIXELS_OF_COLOUR, [page.locator(f"#{layer}-layer").element_handle(), colour_name])


def chart_trace(page, chart, name):
    find = "(plot, name) => plot.data?.find((trace) => trace.name === name)"
    return page.locator(f"#{chart}-chart").evaluate(find, name) or {"x": [], "y": []}
