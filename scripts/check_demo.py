"""Starts the given `hil demo`, fetches its pages with all that they link to, and waits for advice."""

import json
import re
import subprocess
import sys
import time
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

ADVICE_WITHIN_S = 90
LINK = re.compile(r'(?:src=|href=|from )"([^"#:]+\.\w+)"(?! \*/)')  # Not JSDoc's imports of types.


def fetch(url: str) -> str:
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return str(response.read().decode(errors="replace"))


def fetch_with_links(url: str, seen: set[str]) -> None:
    seen.add(url)
    text = fetch(url)
    for link in [] if url.endswith(".min.js") else LINK.findall(text):
        if (linked := urljoin(url, link)) not in seen:
            fetch_with_links(linked, seen)


def main() -> None:
    with subprocess.Popen([sys.argv[1], "demo", "--port", "0", "--json"], stdout=subprocess.PIPE) as demo:
        try:
            assert demo.stdout is not None
            ready = json.loads(demo.stdout.readline())
            for page in (ready["dashboard_url"], ready["cars"][0]["display_url"]):
                fetch_with_links(page, seen := set())
                assert len(seen) > 3, f"the page links to {len(seen) - 1} files only"
            fetch(f"{ready['local_url']}/static/plotly.min.js")
            deadline_s = time.monotonic() + ADVICE_WITHIN_S
            while json.loads(fetch(ready["state_url"]))["cars"][0]["advice_kmh"] is None:
                assert time.monotonic() < deadline_s, "no advice came"
                time.sleep(0.5)
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
