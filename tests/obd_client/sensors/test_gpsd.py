"""Against the real gpsd, fed on loopback by a receiver that sees four constellations ten times a second."""

import shutil
import socket
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from obd_client.commands.check import Diagnosis, examine_ports
from obd_client.emulation.gps import nmea_for, nmea_sentence
from obd_client.emulation.loopback import LOOPBACK, LoopbackServer
from obd_client.sample import Sample
from obd_client.sensors.gps import GpsTimes
from obd_client.sensors.gpsd import Gpsd
from obd_client.sensors.sensor import SteadyClock
from tests.obd_client.car_rig import DEADLINE_S, wait_until, watching

GPSD = shutil.which("gpsd") or shutil.which("gpsd", path="/usr/sbin")
PATIENT = GpsTimes(fix_s=DEADLINE_S, silence_s=DEADLINE_S)
DEGREES_PER_S = 1e-4
SKY = "".join(
    nmea_sentence(
        f"{system}GSV,3,{part + 1},12,"
        + ",".join(
            f"{first + n:02d},{15 + 5 * n},{97 * n % 360:03d},40" for n in range(4 * part, 4 * part + 4)
        )
    )
    for system, first in (("GP", 1), ("GL", 65), ("GA", 1), ("GB", 1))
    for part in range(3)
)

pytestmark = pytest.mark.skipif(GPSD is None, reason="needs gpsd")


class Receiver(LoopbackServer):
    """Its latitude tells the time of the fix on `clock`."""

    def __init__(self, clock, hdop):
        super().__init__()
        self.clock, self.hdop = clock, hdop

    def _serve(self, connection):
        while not self._closing.wait(0.1):
            lat = 53 + self.clock() * DEGREES_PER_S
            fix = Sample(0, None, 40, lat, -6, 0, accuracy_m=5 * self.hdop, altitude_m=31)
            connection.sendall((nmea_for(fix, datetime.now(UTC)) + SKY).encode())


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextmanager
def through_gpsd(clock, hdop):
    with Receiver(clock, hdop) as receiver:
        with socket.create_server((LOOPBACK, 0)) as spare:
            port = spare.getsockname()[1]
        command = [GPSD, "-N", "-n", "-b", "-S", str(port), f"tcp://{LOOPBACK}:{receiver.port}"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as gpsd:
            try:
                wait_until(lambda: is_listening(port))
                yield Gpsd(f"gpsd://{LOOPBACK}:{port}", clock, PATIENT)
            finally:
                gpsd.terminate()


def test_a_busy_receiver_s_fixes_keep_their_time_and_have_the_accuracy_of_its_nmea():
    clock = SteadyClock()
    with through_gpsd(clock, hdop=2.8) as gpsd, watching(gpsd) as watch:
        wait_until(lambda: len(watch.samples) > 30)
    fix = [sample for sample in watch.samples if sample.position][-1]
    assert (fix.accuracy_m, fix.altitude_m) == pytest.approx((14, 31))
    assert fix.t_s == pytest.approx((fix.lat - 53) / DEGREES_PER_S, abs=0.2)


@pytest.mark.parametrize(("hdop", "words"), [(2.8, "GPS: OK"), (12, "rejected: their accuracy of 60 m")])
def test_check_says_whether_the_server_would_take_the_fixes(hdop, words):
    with through_gpsd(SteadyClock(), hdop) as gpsd:
        diagnosis = Diagnosis.of(examine_ports([[gpsd]]), searched=False)
    assert words in diagnosis.text()
    assert diagnosis.result()["ok"] == (hdop < 10)
