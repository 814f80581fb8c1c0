"""The effect of the advice on the virtual cars, from a run with it and a control for each seed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from statistics import fmean
from typing import NamedTuple

from hil_server.analysis.effect.tally import Outcome, Window
from hil_server.analysis.effect.usage import (
    JUDGING_MODELS,
    MODELS,
    TRAFFIC,
    TRAFFIC_IN_PCT,
    Side,
    change_pct,
    paired,
)
from hil_server.analysis.intervals import SMALLEST_PCT, Change
from hil_server.analysis.stretches import Stretch

MODEL_WORDS = {
    "fitted_model": "the fitted model",
    "sumo_model": "SUMO's model",
    "paper_model": "the paper's model",
}
SHORT_WINDOW_S = 60.0
_IN_PCT = {model: model for model in MODELS} | {measure: TRAFFIC[measure] for measure in TRAFFIC_IN_PCT}

Changes = dict[str, Change | None]
Pairs = list[tuple[Side, Side]]


class SpeedProfile(NamedTuple):
    """The virtual cars' mean speed along a fixed route. None where no car was seen."""

    along_m: list[float]
    advised_kmh: list[float | None]
    control_kmh: list[float | None]


@dataclass(frozen=True)
class Effect:
    missing: str | None = None  # Why there is none.
    changes: Changes = field(default_factory=lambda: dict.fromkeys(MODELS))
    traffic_changes: Changes = field(default_factory=lambda: dict.fromkeys(TRAFFIC_IN_PCT))
    # Advised less control for every measure of traffic, in the measure's own unit and not in per cent.
    traffic_differences: Changes = field(default_factory=lambda: dict.fromkeys(TRAFFIC))
    # With the changes of speed at the switches.
    whole_changes: Changes = field(default_factory=lambda: dict.fromkeys(MODELS))
    # By model and measure, where drivers can speed: keeping to the limits against the control, and the
    # advice against keeping to the limits.
    limits_alone: Changes | None = None
    beyond_limits: Changes | None = None
    by_seed: dict[int, dict[str, float | None]] = field(default_factory=dict)
    advised: Side | None = None  # Means over the seeds.
    control: Side | None = None
    stretches: list[Stretch] = field(default_factory=list)
    trips: bool = False  # Throughput counts trips, not km.
    drained: bool = False
    speed_profile: SpeedProfile | None = None
    passes: tuple[float, float] = (0, 0)  # Of real cars through virtual ones: with the advice, and without.
    matches_recording: bool | None = None
    caveats: list[str] = field(default_factory=list)

    @property
    def window_s(self) -> float:
        return sum(stretch.to_s - stretch.settled_s for stretch in self.stretches)

    @property
    def is_clear(self) -> bool:
        """Both models that see acceleration can tell it from none, and agree on its direction."""
        clear = _clear(self.changes).values()
        return len(clear) == len(JUDGING_MODELS) and min(clear) * max(clear) > 0

    @property
    def verdict(self) -> str:
        if self.missing:
            return f"The effect of the advice is not known: {self.missing}."
        if all(pct == 0 for row in self.by_seed.values() for pct in row.values()):
            return "The advice had no effect: the virtual cars drove the same with it and without."
        figures = [f"{self.changes[m]} by {MODEL_WORDS[m]}" for m in JUDGING_MODELS if self.changes[m]]
        sentences = [
            f"Against the control, the virtual cars' cost per km changed by {' and '.join(figures)}.",
            f"Their travel time changed by {self.traffic_changes['travel_time']}.",
            self._lost_throughput(),
            self._judgement(),
            self._limits_alone(),
        ]
        return " ".join(filter(None, sentences))

    def _lost_throughput(self) -> str | None:
        change = self.traffic_changes["throughput"]
        lost = self.trips and change and change.pct < 0 and (change.is_clear or not change.interval_pct)
        return f"Arrivals changed by {change}." if lost else None

    def _judgement(self) -> str:
        if len(self.by_seed) == 1:
            return "One seed gives no interval and may have the wrong sign, so there is no verdict."
        words = {m: "a saving" if pct < 0 else "a higher cost" for m, pct in _clear(self.changes).items()}
        if not words:
            return "The change in cost cannot be told from no effect."
        if self.is_clear:
            found, time = words[JUDGING_MODELS[0]], self.traffic_changes["travel_time"]
            slower = found == "a saving" and time and time.is_clear and time.pct > 0
            return f"Both models show {found}{', at the price of longer travel' if slower else ''}."
        if len(words) == len(JUDGING_MODELS):
            return "The two models disagree on the direction of the effect."
        [(model, found)] = words.items()
        return f"Only {MODEL_WORDS[model]} shows {found}; by the other it cannot be told from no effect."

    def _limits_alone(self) -> str | None:
        alone, beyond = self.limits_alone or {}, _clear(self.beyond_limits or {})
        if not (cost := alone.get("fitted_model")) or abs(cost.pct) < SMALLEST_PCT:
            return None
        text = f"Keeping to the speed limits alone gives {cost} by the fitted model"
        text += f", for {alone['travel_time']} in travel time."
        saves = any(pct < 0 for pct in _clear(self.changes).values())
        if saves and sum(pct < 0 for pct in beyond.values()) < len(JUDGING_MODELS):
            text += " The advice is not shown to save more than that."
        return text

    def result(self) -> dict[str, object]:
        return {
            "effect_pct": _values(self.changes),
            "effect_interval_pct": _intervals(self.changes),
            "traffic_effect_pct": _values(self.traffic_changes),
            "traffic_effect_interval_pct": _intervals(self.traffic_changes),
            "effect": {
                "verdict": self.verdict,
                "is_clear": self.is_clear,
                "seeds": [{"seed": seed, **row} for seed, row in self.by_seed.items()],
                "windows_s": [[stretch.settled_s, stretch.to_s] for stretch in self.stretches],
                "drained": self.drained,
                "with_advice": self.advised and asdict(self.advised),
                "control": self.control and asdict(self.control),
                "traffic_difference": _values(self.traffic_differences),
                "traffic_difference_interval": _intervals(self.traffic_differences),
                "with_switches_pct": _values(self.whole_changes),
                "limits_alone_pct": self.limits_alone and _values(self.limits_alone),
                "limits_alone_interval_pct": self.limits_alone and _intervals(self.limits_alone),
                "beyond_limits_pct": self.beyond_limits and _values(self.beyond_limits),
                "beyond_limits_interval_pct": self.beyond_limits and _intervals(self.beyond_limits),
                "passes": dict(zip(("with_advice", "control"), self.passes, strict=True)),
                "matches_recording": self.matches_recording,
            },
        }


def compare(
    seeds: Sequence[int],
    window: Window,
    advised: Sequence[Outcome],
    controls: Sequence[Outcome],
    limits: Sequence[Outcome] = (),
) -> Effect:
    """Each list has an outcome for each seed. `limits` may be left out."""
    if (sides := _pairs(advised, controls)) is None:
        return Effect("no virtual car drove while it was on")
    changes = _changes(sides)
    if not any(changes[model] for model in JUDGING_MODELS):
        return Effect("the control's cost was not above zero")
    whole = sides if window.trips else _pairs(advised, controls, whole=True)
    alone, beyond = (_pairs(limits, controls), _pairs(advised, limits)) if limits else (None, None)
    effect = Effect(
        changes=_only(changes, MODELS),
        traffic_changes=_only(changes, TRAFFIC_IN_PCT),
        traffic_differences={
            measure: Change.mean_of([getattr(one, name) - getattr(other, name) for one, other in sides])
            for measure, name in TRAFFIC.items()
        },
        whole_changes=_only(_changes(whole) if whole else {}, MODELS),
        limits_alone=_changes(alone) if alone else None,
        beyond_limits=_changes(beyond) if beyond else None,
        by_seed=dict(zip(seeds, map(_row, sides), strict=True)),
        advised=Side.mean_of([pair[0] for pair in sides]),
        control=Side.mean_of([pair[1] for pair in sides]),
        stretches=window.stretches,
        trips=window.trips,
        drained=window.drains,
        speed_profile=_profile(advised, controls),
        passes=(fmean(each.passes for each in advised), fmean(each.passes for each in controls)),
    )
    return replace(effect, caveats=_caveats(effect, advised, controls))


def _clear(changes: Changes) -> dict[str, float]:
    return {m: change.pct for m in JUDGING_MODELS if (change := changes.get(m)) and change.is_clear}


def _only(changes: Changes, keys: Iterable[str]) -> Changes:
    return {key: changes.get(key) for key in keys}


def _values(changes: Mapping[str, Change | None]) -> dict[str, float | None]:
    return {key: change.pct if change else None for key, change in changes.items()}


def _intervals(changes: Mapping[str, Change | None]) -> dict[str, list[float] | None]:
    return {
        key: list(each.interval_pct) if each and each.interval_pct else None for key, each in changes.items()
    }


def _pairs(ones: Sequence[Outcome], others: Sequence[Outcome], whole: bool = False) -> Pairs | None:
    """None unless every seed has them: to drop a seed by its outcome would bias the rest."""
    found = (
        paired(one.whole, other.whole)
        if whole
        else paired(one.counted, other.counted, (one.flow, other.flow))
        for one, other in zip(ones, others, strict=True)
    )
    sides = list(filter(None, found))
    return sides if len(sides) == len(ones) else None


def _row(sides: tuple[Side, Side]) -> dict[str, float | None]:
    return {key: change_pct(*sides, name) for key, name in _IN_PCT.items()}


def _changes(sides: Pairs) -> Changes:
    rows = list(map(_row, sides))
    known = {key: [pct for row in rows if (pct := row[key]) is not None] for key in _IN_PCT}
    return {key: Change.mean_of(each) if len(each) == len(rows) else None for key, each in known.items()}


def _profile(advised: Sequence[Outcome], controls: Sequence[Outcome]) -> SpeedProfile | None:
    def means_kmh(outcomes: Sequence[Outcome]) -> list[float | None]:
        bins = zip(*(outcome.profile_kmh for outcome in outcomes), strict=True)
        return [fmean(seen) if (seen := [kmh for kmh in each if kmh is not None]) else None for each in bins]

    along_m = [(number + 0.5) * advised[0].bin_m for number in range(len(advised[0].profile_kmh))]
    return SpeedProfile(along_m, means_kmh(advised), means_kmh(controls)) if along_m else None


def _caveats(effect: Effect, advised: Sequence[Outcome], controls: Sequence[Outcome]) -> list[str]:
    """What to know before quoting an effect."""
    found = {model: each for model, each in effect.changes.items() if each and abs(each.pct) >= SMALLEST_PCT}
    caveats = []
    if failure := next((each.advisor_failure for each in advised if each.advisor_failure), None):
        caveats.append(f"The advice was withdrawn for a time in the replays, which counts too. {failure}")
    if found and effect.window_s < SHORT_WINDOW_S:
        caveats.append(
            f"The effect rests on only {effect.window_s:.0f} s with the advice on. "
            "Drive longer before quoting it."
        )
    if found and (unfinished := max(each.unfinished for each in (*advised, *controls))):
        caveats.append(
            f"In one run {unfinished} cars never arrived, as they circle or are locked in. "
            "They count with what they had used by then."
        )
    for model, change in found.items():
        if change.pct < 0 and (whole := effect.whole_changes[model]) and whole.pct >= SMALLEST_PCT:
            caveats.append(
                f"By {MODEL_WORDS[model]}, changing speed at the switches cost more than the advice saved "
                f"in this run: with it, the change is {whole.pct:+.1f} %."
            )
    return caveats
