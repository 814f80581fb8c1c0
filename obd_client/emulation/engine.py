"""How a made-up petrol car tells an adapter what it burns."""

from obd_client.consumption import FUELS, S_PER_H
from obd_client.sensors.obd_requests import Pid

PETROL = FUELS["petrol"]
PETROL_CODE = 1


def engine_answers(rate_lph: float) -> dict[int, bytes | None]:
    """For `Elm327Emulator`: a fuel rate, and the air flow and λ that go with it."""

    def word(value: float) -> bytes:
        return min(round(value), 0xFFFE).to_bytes(2)

    air_g_per_s = rate_lph * PETROL.density_g_per_l / S_PER_H * PETROL.air_ratio
    return {
        Pid.FUEL_TYPE: bytes([PETROL_CODE]),
        Pid.FUEL_VOLUME_RATE: word(rate_lph * 20),
        Pid.AIR_FLOW: word(air_g_per_s * 100),
        Pid.COMMANDED_LAMBDA: word(32_768),
    }
