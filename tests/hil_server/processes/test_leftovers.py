"""However a command ends, its processes, drafts and temporary folders go with it."""

import os
import signal
import subprocess
import sys

import httpx
import psutil
import pytest

from hil_server.recording.reader import Recording
from tests.live_server import ALONE, DrivingCar, LiveServer, eventually, has_ended, suspended_download

STUCK_ADVISOR = """
import pathlib, re
class Mine:
    def advise(self, traffic):
        pathlib.Path("stuck").touch()
        re.match("(a*)*b", "a" * 99)  # It holds the GIL for years.
"""
# What Windows does, and a wall clock that is set ahead by an hour while the file `later` exists.
OTHER_SYSTEM = """
import glob, mimetypes, os, subprocess, sys, time

mimetypes.add_type("text/plain", ".js")
start, utc = subprocess.Popen.__init__, time.time
subprocess.Popen.__init__ = lambda *args, **keys: start(*args, **keys | {"start_new_session": False})
time.time = lambda: utc() + 3600 * os.path.exists("later")
input_pipe = os.fstat(0).st_ino

def hang_like_numpy(event, about):
    if event == "import" and about[0].startswith(("numpy", "scipy")):
        for task in glob.glob("/proc/self/task/*"):
            try:
                if "pipe_read" in open(task + "/wchan").read():
                    descriptor = int(open(task + "/syscall").read().split()[1], 16)
                    if os.fstat(descriptor).st_ino == input_pipe:
                        open("would-hang", "a").write(f"{sys.argv} {about[0]}\\\\n")
            except (OSError, IndexError):
                pass

sys.addaudithook(hang_like_numpy)
"""
THREAD_ON_INPUT = """
import os, threading, time
threading.Thread(target=os.read, args=(0, 1), daemon=True).start()
time.sleep(0.2)
try: import numpy.absent
except ImportError: pass
"""


@pytest.mark.long
def test_a_killed_server_takes_a_stuck_advisor_and_a_running_export_along(tmp_path):
    (tmp_path / "mine.py").write_text(STUCK_ADVISOR)
    (temporary := tmp_path / "temporary").mkdir()
    environment = os.environ | {"TMPDIR": str(temporary)}
    with LiveServer(tmp_path, ALONE, "--algorithm", "mine.py:Mine", env=environment) as server:
        with DrivingCar(server.cars[0]["uplink_url"]):
            eventually((tmp_path / "stuck").exists)
        path = f"recordings/{server.recordings()[0].name}/export"
        answer, maker = suspended_download(server, server.api, path)
        children = psutil.Process(server.process.pid).children(recursive=True)
        assert (answer.status_code, maker in children) == (202, True)
        server.process.kill()
    eventually(lambda: all(map(has_ended, children)) and not list(temporary.iterdir()))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.long
def test_windows_conditions_and_a_step_of_the_wall_clock_do_no_harm(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(OTHER_SYSTEM)
    (tmp_path / "mine.py").write_text(
        "import scipy.fft\nclass Mine:\n    def advise(self, traffic):\n        return 50\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with subprocess.Popen(
        [sys.executable, "-c", THREAD_ON_INPUT], stdin=subprocess.PIPE, cwd=tmp_path, env=environment
    ) as faulty:
        faulty.wait()
    (tmp_path / "would-hang").unlink()  # So the condition is seen where it holds.

    flags = "--algorithm", "mine.py:Mine"
    with (
        LiveServer(tmp_path, ALONE, *flags, env=environment, start_new_session=True) as server,
        DrivingCar(server.cars[0]["uplink_url"]),
    ):
        script = httpx.get(f"{server.url}/static/dashboard/api.js", trust_env=False)
        assert script.headers["content-type"].startswith("text/javascript")
        eventually(lambda: server.car()["advice_kmh"] == 50)
        (tmp_path / "later").touch()
        t_s = server.state()["t_s"]
        eventually(lambda: server.state()["t_s"] > t_s + 0.5)
        assert os.getpgid(server.worker().pid) == server.process.pid
        os.killpg(server.process.pid, signal.SIGINT)
        assert (server.process.wait(30), server.stderr()) == (0, "")
    with Recording(server.recordings()[0]) as recording:
        paused_s = sum(action.lost_s for _, action in recording.actions() if action.type == "pause")
        assert (recording.ending, paused_s < 600) == ("finished", True)
    assert not (tmp_path / "would-hang").exists()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_leaves_no_draft_and_spares_the_older_file(tmp_path, number):
    (tmp_path / "out.csv").write_text("older")
    code = (
        "import pathlib, signal, typer\n"
        "from hil_server.recording.derived_files import replacing\n"
        "from obd_client.console import run_command\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "def write():\n"
        "    with replacing(pathlib.Path('out.csv')):\n"
        f"        signal.raise_signal({number:d})\n"
        "app = typer.Typer(); app.command()(write); run_command(app)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (128 + number, "")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "older")]
