"""
Saving and loading
==================

You need to read and fit the runs only once. Save the fitted sampler, and forecast from it each time
new observations come in.
"""

# %%
# A saved model is a pickle, and loading a pickle can run any code. Load one only from a source that
# you trust.
from pathlib import Path
from tempfile import TemporaryDirectory

import joblib
import matplotlib.pyplot as plt

from skdsi import AutoSampler, Observations, datasets, plotting

data = datasets.load_anticline()

with TemporaryDirectory() as folder:
    path = Path(folder, "model.joblib")
    joblib.dump(AutoSampler(random_state=0).fit(data.priors), path)
    model = joblib.load(path)

# %%
# This field was measured on two dates. The left panel shows the forecast as it stood after the
# first, and the right panel after the second. Both come from the same saved model.
table = data.observations.to_frame()
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, today in zip(axes, sorted(set(table["time"])), strict=True):
    known = table[table["time"] <= today].set_index(["series", "time"])
    posterior = model.assimilate(Observations(known["value"], noise=known["error"]))
    plotting.plot_bands(posterior, "FOPT", truth=data.truth, ax=ax)
    ax.set_title(f"Total oil, from the data up to {today:%B %Y}")
plt.show()
