"""Imports point down the layers, as docs/architecture.md draws them."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# From the bottom up. A module may import from its own entry and from lower rows, not from those beside it.
LAYERS = [
    ["obd_client"],
    ["sumo_net"],
    ["hil_server.arrays", "hil_server.cores", "hil_server.processes"],
    ["hil_server.settings"],
    ["hil_server.advice"],
    ["hil_server.scenario"],
    ["hil_server.tracking", "hil_server.drawing"],
    ["hil_server.simulator"],
    ["hil_server.core"],
    ["hil_server.recording", "hil_server.demo"],
    ["hil_server.jobs"],
    ["hil_server.replay", "hil_server.live"],
    ["hil_server.analysis", "hil_server.web"],
    ["hil_server.experiments"],
    ["hil_server.bench", "hil_server.sweeps"],
    ["hil_server.commands", "hil_server.api"],
    ["hil_server"],
]
CLIENT_LAYERS = [
    ["obd_client"],
    ["obd_client.sensors"],
    ["obd_client.uplink", "obd_client.logs", "obd_client.emulation"],
    ["obd_client.commands"],
    ["obd_client.__main__"],
]
ROAD_LAYERS = [
    ["sumo_net"],
    ["sumo_net.from_line", "sumo_net.streets"],
    ["sumo_net.from_drive"],
    ["sumo_net.from_map"],
]
SOCKETS_AND_CLOCKS = {"socket", "asyncio", "websockets", "fastapi", "time", "datetime", "threading"}


def imports():
    for path in (
        path for package in LAYERS[0] + LAYERS[1] + LAYERS[-1] for path in (ROOT / package).rglob("*.py")
    ):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((module, base + alias.name) for alias in node.names)


def layer_of(name, layers):
    """The row and the longest entry that holds the name."""
    found = [
        (row, entry)
        for row, entries in enumerate(layers)
        for entry in entries
        if f"{name}.".startswith(f"{entry}.")
    ]
    return max(found, key=lambda place: len(place[1]), default=None)


@pytest.mark.parametrize(
    "layers", [LAYERS, CLIENT_LAYERS, ROAD_LAYERS], ids=["all", "obd_client", "sumo_net"]
)
def test_imports_point_down(layers):
    places = [(module, name, layer_of(module, layers), layer_of(name, layers)) for module, name in imports()]
    crossing = [
        (module, name, own, other) for module, name, own, other in places if own and other and own != other
    ]
    assert crossing
    assert [f"{module} imports {name}" for module, name, own, other in crossing if other[0] >= own[0]] == []


def test_the_core_has_no_socket_or_clock_and_only_the_simulator_starts_sumo():
    for module, name in imports():
        if module.startswith(("hil_server.core", "hil_server.tracking")):
            assert name.partition(".")[0] not in SOCKETS_AND_CLOCKS, module
        if name.partition(".")[0] in ("libsumo", "traci"):
            assert module.startswith(("hil_server.simulator", "hil_server.bench")), module
