"""Reduces a stranger's SUMO documents to the parts that cannot make SUMO touch a file.

SUMO's loader for networks also takes detectors, rerouters and outputs, and a <param> can switch on a
device that writes anywhere. So documents are rebuilt from the lists in `allowed`.
"""

import re
from collections import Counter
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

from obd_client.errors import InputError
from sumo_net.files import allowed
from sumo_net.projection import sanitised_definition

MAX_LISTED = 40  # Of each kind of thing left out.
MAX_NAME_CHARACTERS = 60


class LeftOut:
    """What an import did not keep."""

    def __init__(self) -> None:
        self.elements: Counter[str] = Counter()
        self.attributes: set[str] = set()
        self.parameters: set[str] = set()
        self.options: set[str] = set()

    def warnings(self) -> list[str]:
        kinds = {
            "elements": [f"{count:,} <{tag}>" for tag, count in self.elements.items()],
            "attributes": sorted(self.attributes),
            "parameters": sorted(self.parameters),
            "options": sorted(self.options),
        }
        parts = [f"the {kind} {listed(names)}" for kind, names in kinds.items() if names]
        return [f"The import left out {'; '.join(parts)}."] if parts else []


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MAX_LISTED:,} more" if len(names) > MAX_LISTED else ""
    return ", ".join(name[:MAX_NAME_CHARACTERS] for name in names[:MAX_LISTED]) + more


class _Copier:
    def __init__(
        self,
        children: Mapping[str, set[str]],
        left_out: LeftOut | None,
        signal_parameter: re.Pattern[str] = allowed.SIGNAL_PARAMETER_OR_LANE,
    ) -> None:
        self._children, self._signal_parameter = children, signal_parameter
        self._left_out = left_out or LeftOut()
        self._always_harmless: set[str] = set()  # Names seen so far. A town repeats a few dozen.

    def _is_harmless(self, tag: str, name: str, value: str) -> bool:
        if name == "emissionClass":
            harmless = allowed.EMISSION_CLASS.fullmatch(value) is not None
        elif name == "carFollowModel":
            harmless = value in allowed.CAR_FOLLOWING_MODELS
        elif harmless := allowed.FILE_NAME.search(name) is None:
            self._always_harmless.add(name)
        if not harmless and not name.startswith("{") and value != allowed.NO_FILE:
            self._left_out.attributes.add(f"{name} of <{tag}>")
        return harmless

    def _keeps(self, parent: str, child: Element) -> bool:
        kept = child.tag in self._children.get(parent, ())
        if child.tag == "param":
            key = child.get("key", "")
            pattern = self._signal_parameter if parent == "tlLogic" else allowed.DRIVER_PARAMETER
            kept = kept and bool(pattern.fullmatch(key)) and not allowed.FILE_NAME.search(key)
            if not kept:
                self._left_out.parameters.add(key)
        elif not kept:
            self._left_out.elements[child.tag] += 1
        return kept

    def copy(self, source: Element, target: Element) -> Element:
        if self._always_harmless.issuperset(source.attrib):
            target.attrib = source.attrib.copy()
        else:
            target.attrib = {
                name: value for name, value in source.items() if self._is_harmless(source.tag, name, value)
            }
        for child in source:
            if self._keeps(target.tag, child):
                self.copy(child, SubElement(target, child.tag))
        return target


def sanitised_network(
    root: Element, origin: str, left_out: LeftOut | None = None, with_detectors: bool = True
) -> Element:
    """`with_detectors` tells whether the detectors that its signals may name will be loaded too."""
    if root.tag != "net":
        raise InputError(f"{origin}: starts with <{root.tag}>, not <net>. Give a SUMO network (.net.xml).")
    parameter = allowed.SIGNAL_PARAMETER_OR_LANE if with_detectors else allowed.SIGNAL_PARAMETER
    network = _Copier(allowed.NETWORK_CHILDREN, left_out, parameter).copy(root, Element("net"))
    for location in network.iterfind("location"):
        location.set("projParameter", sanitised_definition(location.get("projParameter", "!"), origin))
    return network


def sanitised_osm(root: Element, origin: str) -> Element:
    if root.tag != "osm":
        raise InputError(f"{origin}: starts with <{root.tag}>, not <osm>. Give an OpenStreetMap extract.")
    osm = _Copier(allowed.OSM_CHILDREN, None).copy(root, Element("osm"))
    # Overpass can put ways before their nodes, and netconvert needs the usual order.
    osm[:] = sorted(osm, key=lambda element: allowed.OSM_TAGS.index(element.tag))
    return osm


def sanitised_background(root: Element, origin: str, left_out: LeftOut | None = None) -> Element:
    if root.tag != "routes":
        raise InputError(f"{origin}: the background starts with <{root.tag}>. Give a SUMO <routes> file.")
    return _Copier(allowed.BACKGROUND_CHILDREN, left_out).copy(root, Element("routes"))


def sanitised_traffic(root: Element, tag: str, left_out: LeftOut) -> Element:
    """A "routes" or an "additional" document. SUMO takes any root, even a lone <tlLogic>."""
    content = Element(tag)
    content.extend([root] if root.tag in allowed.TRAFFIC_CHILDREN[tag] else root)
    traffic = _Copier(allowed.TRAFFIC_CHILDREN, left_out).copy(content, Element(tag))
    for element in traffic:
        if element.tag in allowed.DETECTOR_TAGS:
            element.set("file", allowed.NO_FILE)
    return traffic


def sanitised_options(options: Mapping[str, str], in_background: bool, left_out: LeftOut) -> dict[str, str]:
    kept = {
        name: value
        for name, value in options.items()
        if allowed.TRAFFIC_OPTION.fullmatch(name)
        and (not in_background or allowed.BACKGROUND_OPTION.fullmatch(name))
        and not allowed.FILE_NAME.search(name)
        and allowed.OPTION_VALUE.fullmatch(value)
        and value in allowed.OPTION_CHOICES.get(name, (value,))
    }
    left_out.options |= options.keys() - kept.keys()
    return kept
