"""
The cheapest way to keep a pit dry
==================================

Three wells around a building pit must lower the water table by 4 m at two of its corners within
60 days. The aquifer is poorly known: one well has been test pumped for 10 days, and the drawdown
was measured at two gauges. How little can we pump, and still be 90 % sure of a dry pit?

The example sets up a small simulator, and makes 120 runs. Each run has a different aquifer, and
different pumping rates after the test, so that skdsi can learn the effect of both.
"""

import numpy as np
import pandas as pd
from scipy.special import exp1

import skdsi

WELLS = np.array([[-40, 0], [30, 35], [45, -30]])
POINTS = {"gauge:near": (-25, 10), "gauge:far": (40, 0), "pit:NE": (15, 15), "pit:SW": (-15, -15)}
RIVER_AT, TEST_RATES, TEST_DAYS = 150, np.array([500, 0, 0]), 10
DAYS = np.r_[1:11, 15:71:5]


def simulate(aquifer, rates):
    """Drawdown after Theis, with image wells for a river whose bed lets some water through."""
    transmissivity, storage, connection = aquifer
    images, points = WELLS * [-1, 1] + [2 * RIVER_AT, 0], np.array(list(POINTS.values()))

    def response(days):
        def of(wells):
            squares = ((points[:, None] - wells) ** 2).sum(axis=2)[..., None]
            return exp1(squares * storage / (4 * transmissivity * np.maximum(days, 1e-9)))

        return (of(WELLS) - connection * of(images)) / (4 * np.pi * transmissivity)

    drawdown = TEST_RATES @ response(DAYS) + (rates - TEST_RATES) @ response(DAYS - TEST_DAYS)
    return pd.DataFrame(drawdown, list(POINTS), DAYS).stack()


def draw_aquifers(n):
    return np.column_stack([random.lognormal(np.log([120, 0.05]), 0.4, (n, 2)), random.random(n)])


def measure(aquifer):
    exact = simulate(aquifer, TEST_RATES).loc[["gauge:near", "gauge:far"], :TEST_DAYS]
    return skdsi.Observations(exact + random.normal(0, 0.03, len(exact)), noise=0.03)


def is_dry(controls, samples):
    return (samples["pit:NE", 70] >= 4) & (samples["pit:SW", 70] >= 4)


random = np.random.default_rng(0)
controls = pd.DataFrame(random.uniform(0, 1500, (120, 3)), columns=["west", "north", "south"])
priors = pd.DataFrame(map(simulate, draw_aquifers(120), controls.to_numpy()))
sampler = skdsi.AutoSampler(random_state=0).fit(priors, controls=controls)

# %%
# Now we draw three more aquifers, and let each stand for the real site in turn. skdsi sees only its
# pumping test, and finds the lowest total rate that has at most a 10 % risk of a wet pit. The
# simulator then checks that plan in the true aquifer. It should usually give 4 m or more.
for aquifer in draw_aquifers(3):
    plan = skdsi.optimize_controls(
        sampler,
        measure(aquifer),
        objective=lambda controls, samples: -controls.sum(),
        requirement=is_dry,
        risk=0.1,
    )
    truth = simulate(aquifer, plan.controls.to_numpy())
    reached = min(truth["pit:NE", 70], truth["pit:SW", 70])
    print(f"{plan.controls.round().to_dict()}: the simulator gives {reached:.2f} m")

# %%
# This is the forecast under the last plan. The truth is what the simulator gives for that plan.
skdsi.plotting.plot_forecast(plan.posterior, truth=truth)
