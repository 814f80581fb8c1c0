"""The manual's links, examples and key lists, against the product."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hil_server.api import Traffic
from hil_server.scenario.loading import load_setup
from hil_server.settings import Scenario
from tests.live_server import HIL, LiveServer, eventually

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings], (
                file
            )


def test_every_scenario_key_is_listed_and_the_example_loads(tmp_path):
    schema = Scenario.model_json_schema()
    keys = {
        key
        for table in (schema, *schema["$defs"].values())
        for key in table.get("properties", ())
        if len(key) > 1
    }
    assert [key for key in keys if not re.search(rf"\b{key}\b", text_of("scenario.md"))] == []
    (tmp_path / "example.toml").write_text(example("scenario.md", "toml"))
    assert load_setup(tmp_path / "example.toml").scenario.fleet.vehicles == 40


@pytest.mark.long
def test_every_route_is_listed_and_the_protocols_example_client_works(tmp_path):
    with LiveServer(tmp_path) as server:
        paths = server.api.get("openapi.json").json()["paths"]
        assert [
            path for path in paths if path.rpartition("/")[2].strip("{}") not in text_of("api.md").lower()
        ] == []
        command = [sys.executable, "-c", example("protocol.md", "python"), server.cars[0]["uplink_url"]]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as client:
            try:
                eventually(lambda: server.car()["speed_kmh"] == 0)
            finally:
                client.kill()


def commands_in(page):
    lines = "".join(re.findall(r"```sh\n(.*?)```", text_of(page), re.DOTALL)).splitlines()
    return [tuple(shlex.split(line, comments=True)) for line in lines]


@pytest.mark.timeout(600)  # Reports run at a low priority.
@pytest.mark.long
def test_the_readmes_and_the_tutorials_commands_run_as_typed(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    printed = {}
    for words in dict.fromkeys(commands_in(ROOT / "README.md") + commands_in("tutorial.md")):
        if words[0] == "pip":  # scripts/check-install does that.
            continue
        command = [*{"hil": HIL, "python": [sys.executable]}[words[0]], *words[1:]]
        live = words[1] in ("demo", "serve")
        with subprocess.Popen(
            command + ["--port", "0"] * live, cwd=tmp_path, stdout=subprocess.PIPE, text=True
        ) as process:
            if live:
                announced = any(line.startswith("Dashboard") for line in process.stdout)
                process.terminate()
                assert announced
            printed[words[1]] = process.communicate()[0]
        assert process.returncode == 0, words
    assert "advisor.py:KeepDistance" in printed["replay"]
    assert "Warning" not in printed["replay"]
    assert (tmp_path / "mine.report.html").exists()
    assert re.search(r"without advice \(%\) +-\d.* +-\d", printed["examples/analyse.py"])


def test_the_python_examples_run(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    names = {}
    for page in ("advisors.md", "python.md"):
        for code in re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL):
            exec(code, names)
    assert float(capsys.readouterr().out.splitlines()[-1]) == pytest.approx(72.048, abs=0.001)
    with names["api"].Session({"cars": [], "advice": {"start_s": 0}}, names["Steady"]) as session:
        assert session.step().figures.consensus_kmh == 50


def test_all_that_an_advisor_is_given_is_listed():
    internal = {"curves", "private_terms", "reader", "fetched", "fetch", "rates"}
    names = {name for name in (*Traffic.__annotations__, *vars(Traffic)) if name[0] != "_"} - internal
    assert [name for name in names if f"`{name}" not in text_of("advisors.md")] == []
