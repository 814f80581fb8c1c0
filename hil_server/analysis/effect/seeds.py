"""Which seeds to replay.

The default follows from the run's size and never from a clock, so a slower machine gives the same figures.
"""

import numpy as np

from hil_server.analysis.effect.tally import Window
from hil_server.analysis.time_series import FleetSeries
from hil_server.recording.reader import Recording

SEED_LIMIT = 2**31
MAX_SEEDS = 1000  # That a user may ask for.
FEWEST_SEEDS, MOST_SEEDS = 3, 5  # Two give an interval too wide to be of use.
# Work is counted in steps of one virtual car. A million take about 3 s of one core.
STEP_WORK, REAL_CAR_WORK = 20, 50
# Junctions, lane changes and routing make a town dear, and it has a third replay and trips to finish.
TOWN_CAR_WORK, LANE_LOADING_WORK = 10, 50
SMALL_WORK = 0.4e6  # Up to here, a replay gets the most seeds.
# A report may take 15 s for each 10 minutes recorded, and a few minutes at the most.
WORK_PER_10_MINUTES, MOST_WORK = 1e6, 12e6


def choose_seeds(
    recording: Recording, fleet: FleetSeries, window: Window, asked: int | None, advisor: str | None
) -> tuple[list[int], list[str]]:
    """The recorded seed and those after it, with a caveat if it has to stand alone."""
    scenario, until_s, caveats = recording.scenario, window.until_s, []
    fleet_work = np.nan_to_num(fleet.vehicles).mean() * (TOWN_CAR_WORK if window.trips else 1)
    work = (STEP_WORK + fleet_work + REAL_CAR_WORK * len(scenario.cars)) * scenario.step_at(until_s)
    work += LANE_LOADING_WORK * len(recording.setup.map.network.lanes)
    if recording.advisor is not None and advisor is None:
        count = 1
        caveats.append(
            f"What {recording.advisor} advised is recorded for one seed only. For more seeds and an "
            "interval, name its file: hil report --algorithm FILE.py:CLASS."
        )
    elif asked is not None:
        count = asked
    elif work <= min(WORK_PER_10_MINUTES * max(until_s / 600, 1), MOST_WORK):
        count = MOST_SEEDS if work <= SMALL_WORK else FEWEST_SEEDS
    else:
        count = 1
        caveats.append(
            f"This run is large, so only one seed was replayed. For an interval, add --seeds {MOST_SEEDS}."
        )
    return [(scenario.seed + offset) % SEED_LIMIT for offset in range(count)], caveats
