"""Replay results as JUnit XML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from hil_server.recording.derived_files import replacing
from obd_client.console import printable

MARK = '<testsuite name="hil replay"'


@dataclass(frozen=True)
class Case:
    name: str
    seconds: float
    result: Mapping[str, object]
    text: str
    failure: str | None = None  # It differs from its reference.
    error: str | None = None  # It could not be replayed or compared.


def write(path: Path, cases: Sequence[Case]) -> None:
    root = Element("testsuites")
    suite = SubElement(
        root,
        "testsuite",
        name="hil replay",
        tests=str(len(cases)),
        failures=str(sum(bool(case.failure) for case in cases)),
        errors=str(sum(bool(case.error) for case in cases)),
        time=f"{sum(case.seconds for case in cases):.3f}",
    )
    for case in cases:
        element = SubElement(
            suite, "testcase", classname="replay", name=printable(case.name), time=f"{case.seconds:.3f}"
        )
        for tag, message in (("failure", case.failure), ("error", case.error)):
            if message:
                SubElement(element, tag, message=printable(message, keep="\n"))
        SubElement(element, "system-out").text = printable(case.text, keep="\n")
    with replacing(path) as file:
        file.write(tostring(root, encoding="unicode"))
