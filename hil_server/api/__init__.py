"""The public Python: replay or simulate a drive, sweep, step a session, and read the results as tables.

docs/python.md is the guide. Bad input raises `InputError`, whose text names the cause and the remedy.
"""

from hil_server.advice.advisors.built_in import Newton
from hil_server.advice.advisors.traffic import Advisor, Traffic
from hil_server.advice.eco.advisor import Eco
from hil_server.api.flat_out import replay, simulate
from hil_server.api.run import Run, open_recording
from hil_server.api.stepping import Session
from hil_server.api.sweeping import SweepTables, sweep
from hil_server.core.frame import Frame
from hil_server.demo.driver import Driver
from obd_client.errors import InputError
from obd_client.logs import LogOptions, read_log
from obd_client.sample import Sample

__all__ = [
    "Advisor",
    "Driver",
    "Eco",
    "Frame",
    "InputError",
    "LogOptions",
    "Newton",
    "Run",
    "Sample",
    "Session",
    "SweepTables",
    "Traffic",
    "open_recording",
    "read_log",
    "replay",
    "simulate",
    "sweep",
]
