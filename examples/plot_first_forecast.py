"""
A first forecast
================

This example forecasts a waterflood with 26 wells. It has 100 simulation runs, which together are
the prior, and four years of monthly rates with gaps and outliers.
"""

# %%
# ``fit`` takes in the runs, and ``assimilate`` makes the forecast from the observations. To read
# your own files, use :func:`skdsi.io.read_ensemble` and :func:`skdsi.io.read_observations`.
import matplotlib.pyplot as plt

from skdsi import AutoSampler, datasets, plotting

data = datasets.load_pattern()
posterior = AutoSampler(random_state=0).fit(data.priors).assimilate(data.observations)

# %%
# This is the field's total oil at the end of the runs, first in the prior and then in the forecast.
# P10 is the low value.
total_oil = posterior.summary().query("series == 'FOPT'").iloc[-1]
print(total_oil[["prior_p10", "prior_p50", "prior_p90", "p10", "p50", "p90", "unit"]].to_string())

# %%
# The observations were taken from a run that is not in the prior. We therefore know what really
# happens next, and can draw it beside the forecast's band from P10 to P90.
series = ["WOPR:P1", "WWPR:P2", "WOPR:P3", "WWIR:I7", "FWPR", "FOPT"]
plotting.plot_forecast(posterior, series, truth=data.truth)
plt.show()
