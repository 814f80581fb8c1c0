"""A sweep's page. It holds its figures, and runs no script. Jinja escapes every value."""

import base64
import re
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

import hil_server.analysis.report
from hil_server.jobs.versions import versions
from hil_server.recording.derived_files import replacing
from hil_server.sweeps.factors import text_of
from hil_server.sweeps.figures import factors_to_draw, figure_files, is_averaged
from hil_server.sweeps.results import Results, booking, change_in
from hil_server.sweeps.runs import window_of

MEDIA_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf", "png": "image/png"}
STYLE = Path(hil_server.analysis.report.__file__).with_name("page.css")


def write_page(path: Path, figures_folder: Path, results: Results) -> None:
    figures_folder.mkdir(exist_ok=True)
    figures = []
    for factor in factors_to_draw(results):
        stem, links = "effect-by-" + re.sub(r"[^\w.-]", "_", factor)[:100], {}
        for kind, data in figure_files(results, factor):
            (figures_folder / f"{stem}.{kind}").write_bytes(data)
            links[kind] = f"data:{MEDIA_TYPES[kind]};base64,{base64.b64encode(data).decode()}"
        figures.append(
            {"factor": factor, "stem": stem, "links": links, "averaged": is_averaged(results, factor)}
        )
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"change_in": change_in, "booking": booking, "text_of": text_of}
    environment.filters["signed"] = lambda pct: f"{pct:+z.1f}".replace("-", "−")
    first = results.cells[0].setup
    with replacing(path) as file:
        page = environment.get_template("sweep.html.jinja").render(
            results=results,
            rows=list(zip(results.cells, results.effects, strict=True)),
            setup=first,
            trips=window_of(first).trips,
            figures=figures,
            versions=versions(),
            style=STYLE.read_text(encoding="utf-8"),
        )
        file.write(page.encode(errors="replace").decode())
