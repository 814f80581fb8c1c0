"""Fills the pages' templates. Jinja escapes every value, so a user's text stays text."""

import base64
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import tomli_w
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from hil_server.analysis.effect.usage import TRAFFIC
from hil_server.analysis.real_cars.compliance import ANSWER_WITHIN_S, COMPLIES_WITHIN_KMH
from hil_server.analysis.report.charts import MODEL_NAMES, charts_of
from hil_server.analysis.report.findings import Findings
from hil_server.analysis.report.run_charts import run_charts_of
from hil_server.analysis.report.runs import Run, csv_of, means_by, rows_of
from hil_server.analysis.stretches import SETTLE_S
from hil_server.analysis.time_series import MEAN_STEPS
from hil_server.drawing.plotly_script import PLOTLY_SCRIPT
from hil_server.drawing.road_map import RoadMap
from hil_server.recording.reader import Recording
from hil_server.tracking.sensors import BACKLOG_S
from obd_client.console import printable

FOLDER = Path(__file__).parent
PAGE_MARK = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:"  # At the top of every release's.
)


def render_report(recording: Recording, findings: Findings) -> str:
    road = RoadMap.of(recording.setup)
    return _render(
        "report.html.jinja",
        recording=recording,
        scenario=recording.scenario,
        scenario_toml=tomli_w.dumps(recording.scenario.model_dump(exclude_none=True)),
        findings=findings,
        effect=findings.effect,
        cars=findings.cars,
        unit=findings.unit,
        road=road,
        charts=charts_of(findings, road),
        traffic_fields=TRAFFIC,
        settle_s=SETTLE_S,
        mean_steps=MEAN_STEPS,
        answer_within_s=ANSWER_WITHIN_S,
        backlog_s=BACKLOG_S,
    )


def render_comparison(runs: Sequence[Run], warnings: Sequence[str]) -> str:
    rows = rows_of(runs)
    return _render(
        "runs.html.jinja",
        runs=runs,
        rows=rows,
        groups={key: means_by(key, runs) for key in ("driver", "advisor")},
        kinds=list({row["conditions"]: row for row in rows}.values()),
        warnings=warnings,
        charts=run_charts_of(rows),
        csv_base64=base64.b64encode(csv_of(runs).encode()).decode(),
    )


def _render(template: str, **values: object) -> str:
    environment = Environment(
        loader=FileSystemLoader(FOLDER / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "minus": _minus, "printable": printable}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    scripts = [path.read_text(encoding="utf-8") for path in (PLOTLY_SCRIPT, FOLDER / "draw_charts.js")]
    return environment.get_template(template).render(
        values,
        style=(FOLDER / "page.css").read_text(encoding="utf-8"),
        scripts=scripts,
        script_hashes=[_script_hash(script) for script in scripts],
        models=MODEL_NAMES,
        within_kmh=COMPLIES_WITHIN_KMH,
    )


def _number(value: float | None, decimals: int = 1, unit: str = "", signed: bool = False) -> str:
    if value is None:
        return "–"
    digits = _minus(f"{value:{'+' if signed else ''}z,.{decimals}f}")
    return f"{digits} {unit}".replace(" ", "\N{NO-BREAK SPACE}") if unit else digits


def _minus(text: str) -> str:
    """A true minus sign and an unbroken per cent, which a terminal's text does without."""
    return re.sub(r"(?<!\w)-(?=\d)", "−", text).replace(" %", "\N{NO-BREAK SPACE}%")


def _script_hash(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
