"""The demo's town: Berlin-Adlershof, from the scenario "DRT" that SUMO ships with."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import sumo

from hil_server.scenario.loading import Keys, Setup, overlay
from sumo_net.files.configuration import Configuration
from sumo_net.files.sanitising import LeftOut
from sumo_net.files.traffic import TrafficData
from sumo_net.files.xml_files import xml_text
from sumo_net.network.trips import with_generated_trips
from sumo_net.road import load_map
from sumo_net.street_map import StreetMap

CONFIGURATION = Path(sumo.SUMO_HOME) / "tools" / "game" / "DRT.sumocfg"
TOWN_KEYS: Keys = {"name": "Demo town"}


def _fixed_time_programs(street_map: StreetMap) -> str:
    additional = Element("additional")
    for program in street_map.signal_programs.values():
        fixed = Element("tlLogic", program.attrib, type="static", programID="fixed")
        fixed.extend(program.iterfind("phase"))
        additional.append(fixed)
    return xml_text(additional)


def town_map() -> StreetMap:
    """The scenario is a game with one bus and its lights switched off, so it gets cars and working lights.

    They run on fixed times, which an advisor can plan for.
    """
    game = load_map(Configuration(CONFIGURATION).network, traffic=CONFIGURATION)
    traffic = game.data.traffic or TrafficData()
    programs = _fixed_time_programs(game)
    town = game.with_traffic(replace(traffic, additional_xml=(*traffic.additional_xml, programs), options=()))
    town.left_out = LeftOut()  # The game's pictures and scores are not the user's loss.
    return with_generated_trips(town)


def town_setup(defaults: Keys | None = None, overrides: Keys | None = None) -> Setup:
    keys = overlay(overlay(defaults or {}, TOWN_KEYS), overrides or {})
    return Setup.checked(keys, town_map(), "the demo's town")
