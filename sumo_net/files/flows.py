"""When a <flow>'s vehicles depart, and flows written out so that each of them keeps its route.

SUMO draws a flow's routes during the run, from a generator that also serves whatever else is random on the
road. Once two runs' traffic differs, so do the routes. A listed <vehicle> draws its route as it is read.
"""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from xml.etree.ElementTree import Element

from obd_client.errors import InputError
from sumo_net.files.allowed import DEFINITION_TAGS, PERSON_TAGS, TRIGGER_TAGS
from sumo_net.files.background import unwrapped
from sumo_net.files.configuration import seconds
from sumo_net.files.traffic import TrafficData
from sumo_net.files.xml_files import parse_xml, xml_text

OPEN_FLOW_S = 86_400.0  # SUMO's length for a flow, if neither it nor the configuration has an end.
MAX_WRITTEN_OUT = 100_000  # About a second's work at each start. Later vehicles stay in their flows.
TIMING = ("begin", "end", "period", "vehsPerHour", "perHour", "probability", "number")


@dataclass(frozen=True)
class Schedule:
    begin_s: float
    end_s: float
    per_s: float
    number: float  # Infinite unless the flow gives one.
    at_random: bool

    def expected(self, until_s: float) -> float:
        return min(self.number, max(min(self.end_s, until_s) - self.begin_s, 0) * self.per_s)

    def departures_s(self, lots: random.Random) -> Iterator[float]:
        count, at_s = 0, self.begin_s
        while count < self.number:
            at_s = (
                at_s + lots.expovariate(self.per_s) if self.at_random else self.begin_s + count / self.per_s
            )
            if at_s >= self.end_s:
                return
            yield at_s
            count += 1


def schedule_of(flow: Mapping[str, str], options: Mapping[str, str]) -> Schedule | None:
    """None for a flow that waits for something, sends nothing, or has a fault that SUMO will name."""
    with suppress(InputError, ValueError, ArithmeticError):
        begin_s = seconds(flow.get("begin", options.get("begin", "0")), "flow")
        number, period = float(flow.get("number", "inf")), flow.get("period", "")
        per_s = None
        if period.startswith("exp("):
            per_s = float(period[4:-1])
        elif period:
            per_s = 1 / seconds(period, "flow")
        elif "probability" in flow:
            per_s = float(flow["probability"])
        elif per_hour := flow.get("vehsPerHour", flow.get("perHour")):
            per_s = float(per_hour) / 3600
        if "end" in flow:
            end_s = seconds(flow["end"], "flow")
        elif per_s is not None and "number" in flow:
            end_s = math.inf
        elif (end_s := seconds(options.get("end", "-1"), "flow")) < 0:
            end_s = begin_s + OPEN_FLOW_S
        per_s = number / (end_s - begin_s) if per_s is None else per_s
        if 0 < per_s < math.inf:
            return Schedule(begin_s, end_s, per_s, number, "probability" in flow or period.startswith("exp("))
    return None


def _draws_on_the_road(roots: Sequence[Element], options: Mapping[str, str]) -> bool:
    """Whether anything takes random numbers at moments that depend on the traffic."""
    return any("random" in name or "bluelight" in name for name in options) or any(
        element.tag in (*PERSON_TAGS, *TRIGGER_TAGS)
        or any("random" in value for value in element.attrib.values())
        for root in (*roots, Element("options", dict(options)))
        for element in root.iter()
    )


def _written_out(flow: Element, schedule: Schedule, seed: int, most: int) -> list[Element]:
    name, elements = flow.get("id", ""), []
    if (own := flow.find("routeDistribution")) is not None:  # Written once, and not in each vehicle.
        flow.remove(own)
        flow.set("route", own.attrib.setdefault("id", f"{name}.routes"))
        elements.append(own)
    shared = {key: value for key, value in flow.items() if key not in TIMING}
    departures_s = schedule.departures_s(random.Random(f"{seed} {name}"))
    for number, at_s in enumerate(islice(departures_s, most)):
        elements.append(Element("vehicle", shared, id=f"{name}.{number}", depart=f"{at_s:.3f}"))
        elements[-1].extend(flow)
    if (next_s := next(departures_s, None)) is not None:
        period = f"exp({schedule.per_s})" if schedule.at_random else str(1 / schedule.per_s)
        times = {"begin": f"{next_s:.3f}", "period": period}
        if schedule.number < math.inf:
            times["number"] = f"{schedule.number - most:.0f}"
        else:
            times["end"] = f"{schedule.end_s:.3f}"
        elements.append(Element("flow", shared | times, id=f"{name}.later"))
        elements[-1].extend(flow)
    return elements


def _in_order_of_departure(elements: Sequence[Element]) -> list[Element]:
    """SUMO skips a vehicle that departs before the one above it. What has no time keeps its place."""
    timed, at_s = [], -math.inf
    for element in elements:
        with suppress(InputError):
            at_s = seconds(element.get("depart", element.get("begin", "")), element.tag)
        is_definition = element.tag in DEFINITION_TAGS
        timed.append((-math.inf if is_definition else at_s, element))
    return [element for _, element in sorted(timed, key=lambda entry: entry[0])]


def with_settled_routes(traffic: TrafficData, seed: int) -> TrafficData:
    """Traffic in which nothing upsets the draws stays as it is, and so runs exactly as in plain SUMO."""
    texts, options = (*traffic.additional_xml, *traffic.routes_xml), dict(traffic.options)
    if not all(any(tag in text for text in texts) for tag in ("<flow", "<routeDistribution")):
        return traffic
    roots = [parse_xml(text, "traffic") for text in texts]
    distributions = {element.get("id") for root in roots for element in root.iter("routeDistribution")}
    documents = [list(unwrapped(root)) for root in roots]
    drawing = {
        flow: schedule
        for elements in documents
        for flow in elements
        if flow.tag == "flow"
        and (flow.get("route", "") in distributions or flow.find("routeDistribution") is not None)
        and flow.find(".//stop[@until]") is None  # SUMO shifts such a timetable for each vehicle of a flow.
        and (schedule := schedule_of(flow.attrib, options))
    }
    if not drawing or not _draws_on_the_road(roots, options):
        return traffic
    total = sum(schedule.expected(math.inf) for schedule in drawing.values()) + 1
    for root, elements in zip(roots, documents, strict=True):
        if drawing.keys().isdisjoint(elements):
            continue
        settled = []
        for element in elements:
            if schedule := drawing.get(element):
                most = math.ceil(MAX_WRITTEN_OUT * (schedule.expected(math.inf) + 1) / total)
                settled += _written_out(element, schedule, seed, most)
            else:
                settled.append(element)
        root[:] = _in_order_of_departure(settled)
    written, count = tuple(map(xml_text, roots)), len(traffic.additional_xml)
    return replace(traffic, additional_xml=written[:count], routes_xml=written[count:])
