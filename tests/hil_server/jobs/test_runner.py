import os
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from hil_server.jobs.job import Job, JobWarning
from hil_server.jobs.parcel import advisor_parcel
from hil_server.jobs.runner import Runner
from hil_server.jobs.store import Store, key_of
from obd_client.errors import InputError
from tests.live_server import eventually

# It has no guard. Its job leaves a file and a child behind, and then holds the GIL for ever.
STUCK_SCRIPT = """
import pathlib, re, subprocess, sys, tempfile
from hil_server.jobs.job import Job
from hil_server.jobs.runner import Runner

def stuck():
    tempfile.mkdtemp()
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    pathlib.Path("started").touch()
    re.match("(a*)*b", "a" * 99)

Runner(1).results([Job(stuck, {})])
"""


def is_running(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_the_parent(tmp_path, ending):
    (tmp_path / "script.py").write_text(STUCK_SCRIPT)
    (temporary := tmp_path / "tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=environment) as parent:
        eventually((tmp_path / "started").exists, within_s=60)
        family = psutil.Process(parent.pid).children(recursive=True)
        assert len(family) == 3 and list(temporary.iterdir())
        parent.send_signal(ending)
    eventually(lambda: not any(map(is_running, family)))
    assert not list(temporary.iterdir())


def test_a_crash_or_an_error_costs_only_its_own_job_and_is_tried_again(tmp_path):
    def job(way, progress):
        print("noise")
        progress(0.5)
        if way == "crash":
            os._exit(7)
        if way == "refuse":
            raise InputError("No such road.")
        if way == "warn":
            warnings.warn("Advice withdrawn", JobWarning, stacklevel=1)
        return (way,)

    jobs, shares = [Job(job, {"way": way}) for way in ("crash", "refuse", "warn", "well")], []
    store = Store(tmp_path, Runner(1))
    store.run(jobs, shares.append)
    assert [(each.result, each.failure, each.warnings) for each in map(store.load, jobs)] == [
        (None, "its process died (exit code 7)", ()),
        (None, "No such road.", ()),
        (["warn"], None, ("Advice withdrawn",)),
        (["well"], None, ()),
    ]
    assert list(map(store.is_done, jobs)) == [False, False, False, True]
    assert shares == sorted(shares) and {0.125, 1} <= set(shares)


def test_an_advisor_travels_with_what_it_imports_and_names(tmp_path):
    files = {
        "mine.py": "import helper, numpy\nfrom gains.table import GAIN\nWEIGHTS = 'data/weights.txt'\n",
        "helper.py": "OUTSIDE = '../outside.txt'\nLOG = open('calls.log', mode='a')",
        "gains/table.py": "GAIN = 1",
        "data/weights.txt": "1",
        "option.txt": "2",
    }
    for name, text in (files | {"unrelated.py": "", "calls.log": "", "../outside.txt": ""}).items():
        (tmp_path / "own" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "own" / name).write_text(text)

    def packed():
        return advisor_parcel(f"{tmp_path}/own/mine.py:Mine", ["option.txt", 3])

    parcel = packed()
    assert parcel.files.keys() == files.keys()
    assert parcel.opened(tmp_path) == f"{tmp_path}/own/mine.py:Mine"
    (tmp_path / "own/gains/table.py").write_text("GAIN = 2")
    assert key_of(Job(print, {"advisor": parcel})) != key_of(Job(print, {"advisor": packed()}))
    assert (Path(parcel.opened(tmp_path)).parent / "gains/table.py").read_text() == "GAIN = 1"
