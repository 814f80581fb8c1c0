"""A car's sensors with their errors, and every way in which their readings reach the server."""

import json
import math
import random
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime

from hil_server.live.uploads import from_osmand, from_osmand_json, from_torque
from obd_client.messages import Ping, Samples
from obd_client.sample import Sample

UTC_S = 1.8e9  # At the start.
DRIFT_S = 30.0


class Sensors:
    """GPS error is mostly a slow drift, which no filter can average away."""

    def __init__(self, world, driver, chance, sd_m, fault, seconds):
        self._world, self._driver, self._chance, self._fault = world, driver, chance, fault
        self.sd_m = sd_m  # On each axis.
        silent = self.sd_m < 3.5 and chance.random() < 0.4
        self._accuracy_m = None if silent else 1.5 * self.sd_m * chance.uniform(0.8, 1.3)
        self._drift, self._drift_s = self._noise(), -math.inf
        self._scale = chance.uniform(0.97, 1.05)
        self._lag_s = chance.uniform(1, 4) if fault == "lag" else chance.uniform(0, 0.3)
        self._fault_s = chance.uniform(20, seconds - 40)
        self._fault_until_s = self._fault_s + chance.uniform(5, 35)
        self._last_fix = self._last_obd = None
        self._waited_s = random.Random(self._fault_s).uniform(0, 0.7)

    def fix(self, t_s):
        chance, truth = self._chance, self._driver.at(t_s - self._lag_s)
        lasting, self._drift_s = math.exp(-(t_s - self._drift_s) / DRIFT_S), t_s
        self._drift = lasting * self._drift + math.sqrt(1 - lasting**2) * self._noise()
        error_m, accuracy_m = self.sd_m * (0.95 * self._drift + 0.3 * self._noise()), self._accuracy_m
        if self._failing("outage", t_s):
            return Sample(t_s)
        if self._failing("frozen", t_s) and self._last_fix:
            return replace(self._last_fix, t_s=t_s, gps_speed_kmh=0.0)
        if self._failing("cell_towers", t_s):
            error_m, accuracy_m = 200 * self._noise(), 400
        if self._fault == "wild_fixes" and chance.random() < 0.03:
            error_m = 100 * self._noise()
        x_m, y_m, heading_deg = self._world.pose(truth.along_m, truth.left_m)
        lat, lon = self._world.projection.to_lat_lon(x_m + error_m.real, y_m + error_m.imag)
        heading_deg = (heading_deg + 180 * (truth.speed_mps < 0) + chance.gauss(0, 5)) % 360
        speed_kmh = abs(abs(truth.speed_mps) * 3.6 + chance.gauss(0, 0.7))
        self._last_fix = Sample(t_s, None, speed_kmh, lat, lon, heading_deg, accuracy_m)
        return self._last_fix

    def obd(self, t_s):
        if self._failing("obd_silent", t_s):
            return Sample(t_s)
        if not self._failing("obd_stuck", t_s) or self._last_obd is None:
            self._last_obd = float(round(abs(self._driver.at(t_s - 0.1).speed_mps) * 3.6 * self._scale))
        return Sample(t_s, 0.0 if self._failing("obd_zero", t_s) else self._last_obd)

    def position(self, t_s):
        return replace(self.fix(t_s), gps_speed_kmh=None, heading_deg=None)

    def both(self, t_s):
        """As Torque does: with whichever fix came last, which may be one that was sent before."""
        repeats = self._last_fix and not self.is_blind(t_s) and self._chance.random() < 0.03
        fix = self._last_fix if repeats else self.fix(t_s - self._waited_s)
        return replace(fix, t_s=t_s, obd_speed_kmh=self.obd(t_s).obd_speed_kmh)

    def is_blind(self, t_s):
        return any(self._failing(fault, t_s) for fault in ("outage", "frozen", "cell_towers"))

    def _failing(self, fault, t_s):
        return self._fault == fault and self._fault_s <= t_s < self._fault_until_s

    def _noise(self):
        return complex(self._chance.gauss(0, 1), self._chance.gauss(0, 1))


class Link:
    """Nothing overtakes, so a dead spot ends in a burst."""

    def __init__(self, chance, one_way_s, dead_spots):
        self._chance, self._one_way_s, self._dead_spots = chance, one_way_s, dead_spots
        self._last_s = -math.inf

    def arrival_s(self, sent_s):
        for from_s, to_s in self._dead_spots:
            sent_s = to_s if from_s <= sent_s < to_s else sent_s
        self._last_s = max(self._last_s, sent_s + self._one_way_s * self._chance.uniform(0.5, 1.5))
        return self._last_s


class _Device:
    """`readings` are pairs of an interval and a sensor. `clock` gives the device's time for a true one."""

    def __init__(self, readings, clock, link, from_s):
        self._readings = [[from_s + 0.013 * number, *reading] for number, reading in enumerate(readings)]
        self._clock, self._link = clock, link
        self._under_way = deque()

    def deliver(self, intake, now_s, server_hears):
        """The arrivals up to now."""
        while (reading := min(self._readings, key=lambda reading: reading[0]))[0] <= now_s:
            t_s, interval_s, sensor = reading
            reading[0] += interval_s
            self._send(sensor(t_s), t_s)
        arrivals = []
        while server_hears and self._under_way and self._under_way[0][0] <= now_s:
            arrived_s, message = self._under_way.popleft()
            arrivals += self._receive(intake, message, max(arrived_s, now_s - 0.1))
        return arrivals


class Socket(_Device):
    """`hil-car` or the driver's page."""

    def __init__(self, source, readings, clock, link, from_s):
        super().__init__([(1.0, lambda t_s: None), *readings], clock, link, from_s)
        self._source, self._sent = source, 0
        self._pongs, self._round_trip_s = deque(), None

    def _send(self, sample, t_s):
        stamp_s = self._clock(t_s)
        if sample is None:
            while self._pongs and self._pongs[0][0] <= t_s:
                self._round_trip_s = self._pongs.popleft()[1]
            arrived_s = self._link.arrival_s(t_s)
            self._pongs.append((arrived_s + 0.05, arrived_s + 0.05 - t_s))
            self._under_way.append((arrived_s, Ping(sent_s=stamp_s, round_trip_s=self._round_trip_s)))
        elif sample != Sample(t_s):
            message = Samples(sent_s=stamp_s, first_seq=self._sent, samples=[replace(sample, t_s=stamp_s)])
            self._sent += 1
            self._under_way.append((self._link.arrival_s(t_s), message))

    def _receive(self, intake, message, now_s):
        stream = intake.stream(self._source, "stream")
        if isinstance(message, Ping):
            intake.ping(stream, message, now_s)
            return []
        return intake.samples(stream, message, now_s)


class App(_Device):
    """Sends one point a request, and no more than one in `request_s`: a queue drains slowly."""

    def __init__(self, form, reading, clock, link, from_s, request_s):
        super().__init__([reading], clock, link, from_s)
        self._form, self._request_s, self._free_s = form, request_s, -math.inf

    def _send(self, sample, t_s):
        if sample != Sample(t_s):
            arrived_s = max(self._link.arrival_s(t_s), self._free_s)
            self._free_s = arrived_s + self._request_s
            self._under_way.append((arrived_s, replace(sample, t_s=self._clock(t_s))))

    def _receive(self, intake, sample, now_s):
        utc_s, speed_mps = UTC_S + now_s, sample.gps_speed_kmh and sample.gps_speed_kmh / 3.6
        if self._form == "torque":
            keys = ("time", "kd", "kff1001", "kff1006", "kff1005", "kff1007", "kff1239")
            values = round(sample.t_s * 1000), sample.obd_speed_kmh, sample.gps_speed_kmh, *_place(sample)
            uploads = [from_torque(_fields(keys, values), utc_s)]
        elif self._form == "json":
            keys = ("speed", "latitude", "longitude", "heading", "accuracy")
            stamp = datetime.fromtimestamp(sample.t_s, UTC).isoformat()
            location = {
                "timestamp": stamp,
                "coords": dict(zip(keys, (speed_mps, *_place(sample)), strict=True)),
            }
            uploads = from_osmand_json(json.dumps({"location": location}).encode(), utc_s)
        else:
            keys = ("timestamp", "speed", "lat", "lon", "bearing", "accuracy")
            fields = _fields(keys, (round(sample.t_s * 1000), speed_mps, *_place(sample)))
            uploads = [from_osmand(fields, "knots" if self._form == "wrong_unit" else "mps", utc_s)]
        return intake.uploaded("torque" if self._form == "torque" else "osmand", uploads, now_s, utc_s)


def _place(sample):
    return sample.lat, sample.lon, sample.heading_deg, sample.accuracy_m


def _fields(keys, values):
    return {key: str(value) for key, value in zip(keys, values, strict=True) if value is not None}
