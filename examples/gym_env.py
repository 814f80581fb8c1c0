"""A Gymnasium environment: once a second, the agent advises one speed to the whole fleet.

It needs `pip install gymnasium`. Run this file to see an agent that acts at random.
"""

import gymnasium
import numpy as np

from hil_server import api

LOWEST_KMH, HIGHEST_KMH = 20, 100
GRAMS_FOR_A_KM = 150  # What getting on is worth. Without it, the best policy would be to crawl.


class SpeedAdviceEnv(gymnasium.Env):
    def __init__(self, scenario=None, duration_s=120):
        self.scenario, self.duration_s, self.session = scenario, duration_s, None
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,))  # From the lowest speed to the highest.
        self.observation_space = gymnasium.spaces.Box(0, 1, (3,))  # The slowest, mean and fastest car.

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.close()
        changes = {"cars": [], "step_s": 1, "duration_s": self.duration_s}
        changes["seed"] = int(self.np_random.integers(2**31))
        self.session = api.Session(self.scenario, changes=changes)
        self.figures = self.session.step().figures
        return self._observation(), {}

    def step(self, action):
        frame = self.session.step(advice_kmh=np.interp(action[0], (-1, 1), (LOWEST_KMH, HIGHEST_KMH)))
        before, self.figures = self.figures, frame.figures
        grams = self.figures.fitted_cost - before.fitted_cost
        km = self.figures.distance_km - before.distance_km
        return self._observation(), GRAMS_FOR_A_KM * km - grams, False, frame.last, {"grams": grams, "km": km}

    def close(self):
        if self.session:
            self.session.close()

    def _observation(self):
        traffic = self.session.traffic
        speeds_kmh = traffic.speed_kmh if len(traffic) else np.zeros(1)
        shares = np.array([speeds_kmh.min(), speeds_kmh.mean(), speeds_kmh.max()]) / HIGHEST_KMH
        return shares.clip(0, 1).astype(np.float32)


if __name__ == "__main__":
    with SpeedAdviceEnv() as env:
        env.reset(seed=1)
        rewards = [env.step(env.action_space.sample())[1] for _ in range(env.duration_s)]
    print(f"Return: {sum(rewards):.0f}")
