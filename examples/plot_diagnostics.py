"""
When to trust a forecast
========================

This example makes three checks on a small oil field. It finds a faulty observation, tests whether
the bands are as wide as they should be, and chooses what to measure next. :doc:`/diagnostics`
explains each check.
"""

# %%
# First we spoil one pressure, by entering it in psi although the runs are in bar. No run comes near
# that value, so it is reported as a conflict.
import matplotlib.pyplot as plt

from skdsi import AutoSampler, Observations, datasets, diagnostics, plotting

data = datasets.load_anticline()
table = data.observations.to_frame().set_index(["series", "time"])
pressure = next(label for label in table.index if label[0].startswith("WBHP"))
table.loc[pressure, "value"] *= 14.5

conflicts = diagnostics.conflict(data.priors, Observations(table["value"], noise=table["error"]))
print(conflicts.query("status == 'conflict'")[["series", "time", "value", "prior_p90"]])
plotting.plot_conflict(conflicts)

# %%
# The calibration check holds some runs out, and forecasts each as if it were the real field. The
# band from P10 to P90 should contain 80 % of their true values.
calibration = diagnostics.calibration(AutoSampler(), data.priors, data.observations, n_truths=40)
plotting.plot_calibration(calibration)

# %%
# Suppose that we can measure one well's water rate, a year after the last observation. Which well
# would tell us most about the field's final oil? The worth of an observation is the share of the
# forecast's standard deviation that it removes.
times = data.priors["FOPT"].columns
worth = diagnostics.data_worth(
    data.priors,
    data.observations,
    forecast=[("FOPT", times[-1])],
    proposed=[(f"WWPR:{well}", times[59]) for well in ("P1", "P2", "P3", "P4")],
    proposed_noise=5.0,
)
plotting.plot_data_worth(worth)
plt.show()
