"""Runs `hil` as a user does, but by default without the seconds that a new process takes to load."""

import io
import json
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from hil_server.commands import build_app
from obd_client.console import run_command
from tests.live_server import HIL


def _in_this_process(words, cwd):
    with (
        chdir(cwd or "."),
        patch.object(sys, "argv", ["hil", *words]),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
        pytest.raises(SystemExit) as ending,
    ):
        run_command(build_app(words[:1]))
    return subprocess.CompletedProcess(words, ending.value.code, stdout.getvalue(), stderr.getvalue())


def hil(*arguments, cwd=None, expect=0, own_process=False):
    words = list(map(str, arguments))
    if own_process:
        done = subprocess.run([*HIL, *words], cwd=cwd, capture_output=True, text=True, check=False)
    else:
        done = _in_this_process(words, cwd)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def hil_json(*arguments, **options):
    return json.loads(hil(*arguments, "--json", **options).stdout)
