"""A sweep's folder: its results, and all that is needed to repeat it."""

import csv
import json
import shlex
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from hil_server.analysis.text import csv_cell
from hil_server.demo.driver import Driver
from hil_server.jobs.parcel import Parcel
from hil_server.jobs.versions import versions
from hil_server.recording.derived_files import replacing
from hil_server.sweeps.cells import DRIVER_PREFIX, Base, Cell, Request
from hil_server.sweeps.page import write_page
from hil_server.sweeps.rehearsal import Scatter
from hil_server.sweeps.results import Results
from hil_server.sweeps.tables import Row
from obd_client.errors import InputError
from sumo_net.files.folder import map_files

VERSION = 1
DESCRIPTION, PAGE, RUNS_TABLE, EFFECTS_TABLE = "sweep.json", "report.html", "runs.csv", "effects.csv"
RUNS_FOLDER, INPUTS_FOLDER, FIGURES_FOLDER = "runs", "inputs", "figures"
RESULTS = (PAGE, RUNS_TABLE, EFFECTS_TABLE, FIGURES_FOLDER)
DECIMALS = 4


def check_is_ours(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a folder for the sweep.")
    taken = [name for name in (DESCRIPTION, INPUTS_FOLDER, *RESULTS) if (folder / name).exists()]
    try:
        version = json.loads((folder / DESCRIPTION).read_bytes())["sumo_hil_sweep"]
    except (OSError, ValueError, KeyError, TypeError):
        version = None
    if taken and version is None:
        raise InputError(
            f"{folder / taken[0]}: was not written by a sweep, and would be lost. Choose another folder."
        )
    if taken and version != VERSION:
        raise InputError(f"{folder}: was written by a later sumo-hil. Upgrade, or choose another folder.")


def write_inputs(folder: Path, request: Request, cells: Sequence[Cell], scatter: Scatter | None) -> list[str]:
    """Returns the commands that repeat the sweep. Earlier results go, as they do not match these inputs."""
    files: dict[str, bytes] = {}
    flags = [*_algorithm_flags(request, cells, files), "--seeds", str(request.seeds)]
    flags += ["--scatter", repr(scatter.pct)] if scatter else []
    bases, commands = list(dict.fromkeys(cell.base for cell in cells)), []
    for number, base in enumerate(bases, 1):
        suffix = f"-{number}" if len(bases) > 1 else ""
        scenario = _add_scenario(base, f"{INPUTS_FOLDER}/scenario{suffix}", files)
        words = ["hil", "sweep", scenario, *flags, *_vary_flags(request, base), "-o", f"again{suffix}"]
        commands.append(shlex.join(words))
    described = {"sumo_hil_sweep": VERSION, "repeat": commands, "versions": versions()}
    with replacing(folder / DESCRIPTION) as file:
        json.dump(described, file, indent=2)
    for name in (PAGE, RUNS_TABLE, EFFECTS_TABLE):
        (folder / name).unlink(missing_ok=True)
    for path in (folder / FIGURES_FOLDER).glob("effect-by-*"):
        path.unlink()
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return commands


def _add_scenario(base: Base, place: str, files: dict[str, bytes]) -> str:
    documents, table = map_files(base.map.data)
    keys = _without_none({"version": 1, **base.keys, "road": table})
    for name, text in (documents | {"scenario.toml": tomli_w.dumps(keys)}).items():
        files[f"{place}/{name}"] = text.encode()
    return f"{place}/scenario.toml"


def _without_none(value: Any) -> Any:
    """TOML has none, and leaving a key out means the same."""
    if isinstance(value, dict):
        return {key: _without_none(each) for key, each in value.items() if each is not None}
    return [_without_none(each) for each in value] if isinstance(value, list | tuple) else value


def _algorithm_flags(request: Request, cells: Sequence[Cell], files: dict[str, bytes]) -> list[str]:
    specs: dict[str, str] = {}
    for cell in cells if request.algorithms else ():
        specs.setdefault(cell.advisor, cell.advisor)
        if isinstance(cell.own, Parcel):
            place = f"{INPUTS_FOLDER}/advisor-{list(specs).index(cell.advisor) + 1}"
            files |= {f"{place}/{name}": data for name, data in cell.own.files.items()}
            specs[cell.advisor] = f"{place}/{cell.own.name}"
    return [word for spec in specs.values() for word in ("--algorithm", spec)]


def _vary_flags(request: Request, base: Base) -> list[str]:
    usual, driver = asdict(Driver()), asdict(request.driver or Driver())
    factors = {f"{DRIVER_PREFIX}{name}": [value] for name, value in driver.items() if value != usual[name]}
    factors |= {key: list(values) for key, values in request.factors.items() if key not in base.values}
    texts = (f"{key}={','.join(map(json.dumps, values))}" for key, values in factors.items())
    return ["--driver"] * bool(request.driver) + [word for text in texts for word in ("--vary", text)]


def write_results(folder: Path, results: Results) -> None:
    _write_table(folder / RUNS_TABLE, results.runs, results)
    _write_table(folder / EFFECTS_TABLE, results.effects, results)
    write_page(folder / PAGE, folder / FIGURES_FOLDER, results)


def _write_table(path: Path, rows: Sequence[Row], results: Results) -> None:
    def cell(name: str, value: Any) -> str:
        exact = isinstance(value, bool) or (name in results.request.factors and isinstance(value, float))
        return str(value) if exact else csv_cell(value, DECIMALS)

    columns = list(dict.fromkeys(name for row in rows for name in row))
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(csv_cell, columns))
        writer.writerows([cell(name, row.get(name)) for name in columns] for row in rows)
