"""Runs `hil` as a user does."""

import json
import subprocess

from tests.live_server import HIL


def hil(*arguments, cwd=None, expect=0):
    done = subprocess.run([*HIL, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def hil_json(*arguments, **options):
    return json.loads(hil(*arguments, "--json", **options).stdout)
