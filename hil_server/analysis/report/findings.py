"""Every number that a report states, computed from all steps: only the charts are thinned."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.analysis.caveats import recording_caveats
from hil_server.analysis.effect.comparison import Effect
from hil_server.analysis.effect.estimate import estimate_effect
from hil_server.analysis.effect.usage import MODELS
from hil_server.analysis.real_cars.compliance import Compliance
from hil_server.analysis.real_cars.consumption import CarConsumption
from hil_server.analysis.real_cars.recorded_car import RecordedCar, read_cars
from hil_server.analysis.real_cars.study import Study, study_of
from hil_server.analysis.report.before_after import BeforeAfter
from hil_server.analysis.stretches import Stretch
from hil_server.analysis.time_series import STATUSES, CarSeries, FleetSeries
from hil_server.arrays import Floats
from hil_server.core.frame import Event
from hil_server.recording.reader import Recording
from hil_server.tracking.error import counted_errors_m
from obd_client.cost import CostUnit
from obd_client.errors import InputError

READING_SHARE = 0.15  # Of the progress bar. The replays take the rest.
MAX_LISTED_EVENTS = 300


@dataclass(frozen=True)
class Spread:
    median: float
    p95: float
    highest: float

    @classmethod
    def of(cls, values: Floats) -> "Spread | None":
        values = values[np.isfinite(values)]
        return cls(*np.percentile(values, [50, 95, 100]).tolist()) if len(values) else None


@dataclass(frozen=True)
class CarFindings:
    id: str
    driver: str | None
    private: bool
    distance_km: float
    laps: int | None  # Whole ones, on a circuit.
    consumption: CarConsumption
    study: Study | None  # None unless the car told what it used.
    advice_seen: bool
    compliance: Compliance | None  # None unless the advice was seen.
    gap_warnings: int
    passes: int
    status_pct: dict[str, float]
    samples: dict[str, int]  # By source.
    late_samples: int
    tracking_error_m: Spread | None
    sample_age_s: Spread | None
    round_trip_s: Spread | None

    @classmethod
    def of(cls, recording: Recording, recorded: RecordedCar, stretches: list[Stretch]) -> "CarFindings":
        car, seen, lap = recorded.series, recorded.advice_seen, recorded.usage.lap
        statuses = [STATUSES[number] for number in car.status.astype(int).tolist()]
        return cls(
            id=car.id,
            driver=recording.drivers.get(car.id),
            laps=None if lap is None else max(lap - 1, 0),
            consumption=CarConsumption.of(recorded),
            study=study_of(recording, recorded, stretches),
            private=bool(car.private.any()),
            distance_km=recorded.ledger.progress.driven_m / 1000,
            advice_seen=seen,
            compliance=Compliance.of(car, recording.scenario.step_s) if seen else None,
            gap_warnings=int((np.diff(car.gap_warning, prepend=0) > 0).sum()),
            passes=int(np.nanmax(car.passes, initial=0)),
            status_pct={status: 100 * float(car.has_status(status).mean()) for status in STATUSES},
            samples=dict(recorded.samples),
            late_samples=recorded.late_samples,
            tracking_error_m=Spread.of(counted_errors_m(car.t_s, statuses, car.tracking_error_m)),
            sample_age_s=Spread.of(car.sample_age_s),
            round_trip_s=Spread.of(car.known(car.round_trip_s)),
        )

    def result(self) -> dict[str, object]:
        values = asdict(self)
        consumption: dict[str, object] = values.pop("consumption")
        return values | consumption | {"study": self.study and self.study.result()}


@dataclass(frozen=True)
class Findings:
    duration_s: float
    unit: CostUnit
    advisor: str  # The user's own, or the built-in algorithm.
    fleet: FleetSeries
    effect: Effect
    before_after: BeforeAfter
    car_series: list[CarSeries]
    cars: list[CarFindings]
    tick_ms: Floats  # Empty for a replay, which does not time its steps.
    overruns: int
    events: list[Event]
    caveats: list[str]

    @classmethod
    def of(
        cls,
        recording: Recording,
        seeds: int | None,
        advisor: str | None,
        progress: Callable[[float], None],
        scheduler: str | None = None,
        sumo_output: Path | None = None,
    ) -> "Findings":
        """The arguments are those of `estimate_effect`."""
        scenario = recording.setup.scenario  # Checked, unlike `recording.scenario`.
        try:
            fleet = FleetSeries.of(figures := recording.figures())
            recorded = read_cars(recording, lambda share: progress(READING_SHARE * share))
        except OverflowError as error:
            raise InputError(
                f"{recording.path}: is damaged (a count in its cars or figures is out of range). "
                "Use another copy."
            ) from error
        tick_ms, overrun = np.array(recording.step_times(), dtype=np.float64).reshape(-1, 2).T
        before_after = BeforeAfter.of(fleet)
        cars = [CarFindings.of(recording, car, before_after.stretches) for car in recorded]
        effect = estimate_effect(
            recording,
            seeds,
            advisor,
            lambda share: progress(READING_SHARE + (1 - READING_SHARE) * share),
            scheduler,
            sumo_output,
        )
        caveats = recording_caveats(recording) + effect.caveats
        if left_out := np.nanmax(fleet.left_out, initial=0):
            caveats.append(
                "Cars that keep their cost model private are left out of every cost and of the fleet's "
                f"mean speed: up to {left_out:.0f} at a time."
            )
        if effect.missing and any(each.sampled for each in figures):
            caveats.append("The fleet is so large that its costs are scaled up from a sample of its cars.")
        return cls(
            duration_s=recording.duration_s,
            unit=CostCatalogue(scenario).unit,
            advisor=recording.advisor or scenario.advice.algorithm,
            fleet=fleet,
            effect=effect,
            before_after=before_after,
            car_series=[car.series for car in recorded],
            cars=cars,
            tick_ms=tick_ms if tick_ms.any() else tick_ms[:0],
            overruns=int(overrun.sum()),
            events=recording.events(),
            caveats=caveats,
        )

    @property
    def step_ms(self) -> Spread | None:
        return Spread.of(self.tick_ms)

    @property
    def event_counts(self) -> Counter[str]:
        return Counter(event.kind for event in self.events)

    @property
    def listed_events(self) -> list[Event]:
        """If there are too many, rare kinds come first: a flapping link must not hide a marker."""
        seen: Counter[str] = Counter()
        ranks = []
        for event in self.events:
            seen[event.kind] += 1
            ranks.append(seen[event.kind])
        kept = sorted(range(len(ranks)), key=ranks.__getitem__)[:MAX_LISTED_EVENTS]
        return [self.events[index] for index in sorted(kept)]

    def result(self) -> dict[str, object]:
        comparison = self.before_after
        return {
            "duration_s": self.duration_s,
            "unit": self.unit,
            "advisor": self.advisor,
            **self.effect.result(),
            "advice_off": comparison.off and asdict(comparison.off),
            "advice_on": comparison.on and asdict(comparison.on),
            "change_pct": {
                measure: comparison.change_pct(measure) for measure in ("per_car", *MODELS, "mean_speed_kmh")
            },
            "models_agree": comparison.models_agree,
            "cars": [car.result() for car in self.cars],
            "step_ms": self.step_ms and asdict(self.step_ms),
            "overruns": self.overruns,
            "events": dict(self.event_counts),
            "warnings": self.caveats,
        }
