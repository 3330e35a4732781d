"""
A pipeline
==========

You can build a method of your own from scikit-learn's transformers. Here each run is scaled, and
compressed to 31 numbers by principal component analysis (PCA). The sampler adjusts those numbers
to the observations. The result is compared with the exact posterior, which this dataset includes.
"""

# %%
# Use :func:`skdsi.make_pipeline` in place of scikit-learn's. It gives the sampler access to the
# earlier steps, which it needs in order to turn the 31 numbers back into series.
import matplotlib.pyplot as plt
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from skdsi import ESMDARegressor, datasets, make_pipeline, metrics, plotting

channel = datasets.load_channel()
exact = channel.references[0]

model = make_pipeline(StandardScaler(), PCA(31, random_state=0), ESMDARegressor(random_state=0))
posterior = model.fit(channel.priors).assimilate(exact.observations)

# %%
# This prints the error in P10, P50 and P90, divided by the width of the exact band from P10 to P90.
# The pipeline's error should be well below that of the prior.
for name, runs in {"prior": channel.priors, "pipeline": posterior.samples}.items():
    print(f"{name}: {metrics.percentile_error(runs, exact.samples):.2f}")

plotting.plot_forecast(posterior, ["WOPR:P3", "WWPR:P3"], reference=exact.samples)
plt.show()
