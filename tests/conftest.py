import os
import shutil
import signal
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
REAL_TIME = {"live", "web", "pages", "processes"}  # Folders.

# A shell's background job inherits an ignored Ctrl-C, and would pass that on to all that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Files that mostly wait run side by side first, so that those that compute do not make them late."""
    long_tests = Counter(item.path for item in items if item.get_closest_marker("long"))
    items.sort(key=lambda item: (REAL_TIME.isdisjoint(item.path.parts[-3:-1]), -long_tests[item.path]))


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "logs").is_dir():
        reason = "the real data is not in ../shared"
        if os.environ.get("CI"):
            pytest.fail(f"{reason}, and CI requires it")
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def shared_logs(shared):
    return shared / "logs"


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium if there is one, else the one that `playwright install` fetched."""
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        found = next(filter(None, map(shutil.which, names)), None)
        chromium = playwright.chromium.launch(executable_path=found, args=["--disable-quic"])
        yield chromium
        chromium.close()
