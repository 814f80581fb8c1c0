"""What can be wrong with an adapter or the car behind it, and what to tell the user."""

from collections.abc import Sequence

from obd_client.sensors.obd_replies import Reply
from obd_client.sensors.sensor import DeviceError, Trouble

MIN_BATTERY_V = 6.0  # Less means that the adapter runs on USB power alone.
CHARGING_V = 13.3  # A battery at rest is below it, so more means that the car is switched on.
USE_GPS = "Many electric cars give none: name their --signal-set, or drive with GPS speed alone."


def not_an_adapter(name: str) -> DeviceError:
    return DeviceError(
        "silent",
        f"{name} opens, but no ELM327 adapter answers on it. Check that it is the right port, "
        "push the adapter firmly into the car's socket, and close other OBD apps.",
    )


def silence(name: str) -> DeviceError:
    return DeviceError("silent", f"The adapter on {name} has gone silent. Check its plug and range.")


def too_late(name: str) -> DeviceError:
    return DeviceError(
        "late", f"The adapter on {name} answers too late to be of use. Move closer, or use a cable."
    )


def searching(name: str) -> Trouble:
    return Trouble("searching", f"The adapter on {name} is looking for the car, which can take a minute.")


def speed_stopped(name: str, said: str) -> DeviceError:
    return DeviceError("no speed", f"The speed through {name} has stopped; the reply is {said[:60]!r}.")


def no_speed_signal(file: str, reasons: str) -> Trouble:
    return Trouble("no speed", f"{file} brings no speed: {reasons}. Drive with GPS speed, or use --signal.")


def no_signals(file: str, reasons: str) -> DeviceError:
    return DeviceError(
        "no car",
        f"{file} brings nothing: {reasons}. Switch the car on, and check that the file is its model's.",
    )


def failed_search(name: str, replies: Sequence[Reply], battery_v: float | None) -> DeviceError:
    """The likeliest cause, from all that the search was told."""
    if from_car := [reply for reply in replies if reply.from_car]:
        odd = next((reply for reply in from_car if not reply.values), None)
        said = f"; it says {odd.text[:60]!r}" if odd else ""
        return DeviceError("no speed", f"The car answers through {name}, but gives no speed{said}. {USE_GPS}")
    if battery_v is not None and battery_v < MIN_BATTERY_V:
        return DeviceError(
            "not in a car",
            f"The adapter on {name} measures {battery_v:g} V, so it has no power from the car. "
            "Push it firmly into the OBD socket, and check the socket's fuse.",
        )
    unclear = [reply for reply in replies if not reply.no_bus and "NO DATA" not in reply.text]
    if 2 * len(unclear) >= len(replies):
        said = f"answers {unclear[-1].text[:60]!r}" if unclear else "never ends its search"
        return DeviceError(
            "faulty", f"Asked for the speed, the adapter on {name} {said}. Plug it in again, or try another."
        )
    if battery_v is not None and battery_v >= CHARGING_V:
        return DeviceError(
            "no car",
            f"The adapter on {name} works and measures {battery_v:g} V, so the ignition seems to be on, "
            f"but the car does not answer when asked for its speed. {USE_GPS}",
        )
    return DeviceError(
        "no car",
        f"The adapter on {name} works, but the car does not answer when asked for its speed. "
        f"Switch the ignition on. {USE_GPS}",
    )
