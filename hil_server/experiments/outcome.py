"""What every experiment is given, and what it leaves in its folder."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hil_server.experiments.sweep import Job, Result, Sweep
from hil_server.recording.derived_files import replacing
from hil_server.scenario.loading import Keys
from obd_client.logs import LogOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAPER_ETA, PAPER_MU = 0.001, 0.01
# The paper gives no range. This one spans the controlled section, and comes nearest to its Table II.
DEFAULT_RANGE_M = 5000.0
SWEEP_TIME_LIMIT_S = 30.0  # With every core busy, the live limit would make results depend on luck.
NOT_GIVEN = "not given"


class Comparison(NamedTuple):
    quantity: str
    ours: str
    paper: str = NOT_GIVEN


@dataclass(frozen=True)
class Outcome:
    rows: list[Comparison]
    result: Mapping[str, object] = field(default_factory=dict)
    note: str = ""  # Under the table.

    def table(self) -> str:
        """Markdown, padded so that it also reads in a terminal."""
        rows = [Comparison("Quantity", "Ours", "Paper"), *self.rows]
        in_paper = any(row.paper != NOT_GIVEN for row in self.rows)
        widths = [max(len(row[column]) for row in rows) for column in range(2 + in_paper)]
        rows.insert(1, Comparison(*("-" * width for width in widths)))
        lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]
        return "\n".join([*lines, "", self.note]).rstrip()


@dataclass(frozen=True)
class Plan:
    folder: Path
    sweep: Sweep
    algorithm: str  # As it is named in titles.
    seed: int
    range_m: float
    quick: bool
    runs: int | None = None
    log: Path | None = None
    log_options: LogOptions | None = None
    advisor: str | None = None  # The user's own, in the place of `algorithm`.

    def advice(self, **changes: object) -> Keys:
        if self.advisor:
            return {**changes, "time_limit_s": SWEEP_TIME_LIMIT_S}
        gains = {"eta": PAPER_ETA, "mu": PAPER_MU, "radio_range_m": self.range_m}
        return {"algorithm": self.algorithm, **gains, **changes}

    def job(self, function: Callable[[Keys, str | None], Result], keys: Keys) -> Job:
        return Job(function, {"keys": keys, "advisor": self.advisor})

    def seeds(self, usual: int, quick: int) -> range:
        return range(self.seed, self.seed + (self.runs or (quick if self.quick else usual)))

    def write_csv(self, name: str, rows: Iterable[Mapping[str, object]]) -> None:
        rows = list(rows)
        with replacing(self.folder / f"{name}.csv") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)

    @contextmanager
    def figure(self, name: str, title: str, x_label: str, *y_labels: str) -> Iterator[list["Axes"]]:
        """A panel for each y label, one above the other."""
        from matplotlib.figure import Figure  # Slow to import, and workers draw nothing.

        figure = Figure(figsize=(8, 1.2 + 2.4 * len(y_labels)), layout="constrained")
        panels: list[Axes] = list(figure.subplots(len(y_labels), sharex=True, squeeze=False)[:, 0])
        yield panels
        for panel, y_label in zip(panels, y_labels, strict=True):
            panel.set_ylabel(y_label)
            panel.grid(alpha=0.25)
            panel.spines[["top", "right"]].set_visible(False)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(frameon=False, fontsize="small")
        panels[0].set_title(title, loc="left")
        panels[-1].set_xlabel(x_label)
        self.folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / f"{name}.png", dpi=100)


def rows_of(series: Mapping[str, Sequence[object]], **labels: object) -> list[dict[str, object]]:
    """Columns as rows, each starting with `labels`."""
    return [labels | dict(zip(series, values, strict=True)) for values in zip(*series.values(), strict=True)]


def saving_pct(before: float, after: float) -> float:
    return 100 * (1 - after / before)
