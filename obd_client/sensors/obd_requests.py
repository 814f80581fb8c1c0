"""The standard values that the car is asked for (SAE J1979). Each request only reads one."""

from enum import IntEnum

from obd_client.obd_table import TABLE

PIDS_PER_LIST = 0x20
NUMBERS = {name: int(entry["pid"], 16) for name, entry in TABLE["pids"].items()}


class Pid(IntEnum):
    LIST_00 = NUMBERS["list_00"]  # Each list has a bit for the next 32 PIDs. Every OBD-II car gives this one.
    LIST_20 = NUMBERS["list_20"]
    LIST_40 = NUMBERS["list_40"]
    LIST_60 = NUMBERS["list_60"]
    LIST_80 = NUMBERS["list_80"]
    DIESEL_FLAG = NUMBERS["diesel_flag"]
    SPEED = NUMBERS["speed"]
    AIR_FLOW = NUMBERS["air_flow"]
    AIR_FLOW_BY_SENSOR = NUMBERS["air_flow_by_sensor"]
    LAMBDA_WITH_VOLTAGE = NUMBERS["lambda_with_voltage"]
    LAMBDA_WITH_CURRENT = NUMBERS["lambda_with_current"]
    COMMANDED_LAMBDA = NUMBERS["commanded_lambda"]
    FUEL_TYPE = NUMBERS["fuel_type"]
    FUEL_VOLUME_RATE = NUMBERS["fuel_volume_rate"]
    FUEL_MASS_RATE = NUMBERS["fuel_mass_rate"]
    BATTERY = NUMBERS["battery"]

    @property
    def is_list(self) -> bool:
        return self % PIDS_PER_LIST == 0


# What goes before a PID. Newer cars may answer only the second (OBDonUDS).
CLASSIC, ON_UDS = "01", "22F4"


def request_for(pid: Pid, service: str) -> str:
    return f"{service}{pid:02X}"


CAR_REQUESTS = frozenset(request_for(pid, service) for pid in Pid for service in (CLASSIC, ON_UDS))


def listed_pids(list_pid: Pid, bits: int) -> set[Pid]:
    return {pid for pid in Pid if 0 < (place := pid - list_pid) <= 32 and bits >> (32 - place) & 1}
