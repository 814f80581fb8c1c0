"""One phone app's uploads for one car: their age, their repeats, their unit, and what is wrong with them."""

from collections import OrderedDict, deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from hil_server.core.inputs import Doubt
from hil_server.live.clock import AppClock
from hil_server.live.speed_check import LONGEST_GAP_S, SpeedCheck
from hil_server.live.uploads import Upload
from obd_client.sample import MAX_SPEED_KMH, Sample

REMEMBERED_UPLOADS = 2000  # More than fit in one request.
LATE_FROM_S = 2.0  # Later points would be stale before the next came, and the number would flicker.
UNIT_WORDS = {"kmh": "km/h", "mph": "mph", "mps": "m/s", "knots": "knots"}


class Dated(NamedTuple):
    sample: Sample
    age_s: float
    doubt: Doubt | None
    device: str


class AppStream:
    def __init__(self, app_name: str, delay_s: float = 0.0) -> None:
        """`delay_s` is how long an app on this route may hold a point back by design."""
        self.unusable = 0
        self.problem: str | None = None  # Of the newest upload, as a sentence for the operator.
        self._name = app_name
        self._clock = AppClock(delay_s)
        self._delay_s = delay_s
        self._stamps_s: deque[float] = deque(maxlen=3)
        self._seen: OrderedDict[Sample, None] = OrderedDict()
        self._checks: dict[tuple[str, str], SpeedCheck] = {}

    @property
    def correction(self) -> str | None:
        for check in self._checks.values():
            if check.unit != check.stated_unit:
                return (
                    f"{self._name}'s speeds match the movement in {UNIT_WORDS[check.unit]}, not in "
                    f"{UNIT_WORDS[check.stated_unit]}, and are corrected. Check its link and settings."
                )
        return None

    def reject(self, why: str) -> None:
        self.unusable += 1
        self.problem = f"{self._name}'s upload has no usable sample. {why}"

    def forget_problems(self) -> None:
        """Or those of an app that is no longer used would stay on the dashboard for good."""
        self.unusable, self.problem = 0, None

    def unseen(self, uploads: Sequence[Upload]) -> list[Upload]:
        """An app sends a point again when our answer was lost."""
        return [upload for upload in dict.fromkeys(uploads) if upload.sample not in self._seen]

    def take(self, uploads: Sequence[Upload], now_s: float, utc_s: float) -> list[Dated]:
        """The new points of one request, oldest first."""
        if stamps_s := [upload.sample.t_s for upload in uploads if upload.timed]:
            self._clock.observe(max(stamps_s), utc_s, now_s)
        return [self._take(upload, utc_s) for upload in sorted(uploads, key=lambda upload: upload.sample.t_s)]

    def _take(self, upload: Upload, utc_s: float) -> Dated:
        self._seen[upload.sample] = None
        if len(self._seen) > REMEMBERED_UPLOADS:
            self._seen.popitem(last=False)
        self._stamps_s.append(upload.sample.t_s)
        sample, unit_unclear = self._in_its_true_unit(upload)
        age_s = utc_s - sample.t_s - self._clock.offset_s if upload.timed else 0.0
        doubt: Doubt | None = None
        problem = None
        if not upload.timed:
            doubt, problem = "age", "sends no time, so its age is unknown. Use the app's own link."
        elif self._clock.in_doubt:
            lag_s = self._clock.lag_s
            doubt = "age"
            problem = (
                f"stamps its points {abs(lag_s):,.0f} s {'behind' if lag_s > 0 else 'ahead of'} the "
                "server's clock. It is emptying a queue, or one of the two clocks is wrong."
            )
        elif self._clock.newest_age_s > max(LATE_FROM_S, self._clock.least_age_s + self._delay_s):
            doubt, problem = "age", f"is emptying a queue, and is {self._clock.newest_age_s:,.0f} s behind."
        elif (interval_s := self._interval_s()) > LONGEST_GAP_S:
            problem = f"sends a point only every {interval_s:,.0f} s. Set its interval to 1 s."
        elif unit_unclear:
            problem = "reports a speed that the car's movement has not confirmed."
        self.problem = problem and f"{self._name} {problem}"
        return Dated(sample, age_s, doubt or ("speed_unit" if unit_unclear else None), upload.device)

    def _interval_s(self) -> float:
        """The shorter of the last two, as one long one is only a dead spot."""
        intervals_s = [later - earlier for earlier, later in pairwise(self._stamps_s)]
        return min(intervals_s) if len(intervals_s) == 2 else 0.0

    def _in_its_true_unit(self, upload: Upload) -> tuple[Sample, bool]:
        """Also whether the unit of the speed that will be used is unclear."""
        sample, unclear = upload.sample, False
        for field in ("gps_speed_kmh", "obd_speed_kmh"):  # The last one counts, as in the tracker.
            if (stated_kmh := getattr(sample, field)) is not None:
                check = self._checks.setdefault(
                    (field, upload.unit), SpeedCheck(upload.unit, upload.unit_is_setting)
                )
                speed_kmh = min(check.corrected_kmh(sample, stated_kmh), MAX_SPEED_KMH)
                sample, unclear = replace(sample, **{field: speed_kmh}), check.unclear  # type: ignore[arg-type]
        return sample, unclear
