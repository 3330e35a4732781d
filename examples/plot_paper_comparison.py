"""
The paper's comparison
======================

Jiang and Durlofsky forecast a channelised waterflood by four methods, and compare each with the
exact posterior. This example does the same with the runs that come with skdsi, and adds
:class:`~skdsi.HybridSampler` as a fifth method. It uses skdsi's default settings. :doc:`/study`
uses the paper's own versions of the methods, and repeats the comparison with several random seeds.

The methods have the paper's names. ESMDA is the ensemble smoother with multiple data assimilation,
and RML is randomized maximum likelihood. PCA+HT is principal component analysis with a histogram
transformation, and RAE is the recurrent autoencoder.
"""

# %%
# Fit the methods
# ---------------
# PCA+HT and RAE each compress a run to 31 numbers, as in the paper. Training the autoencoder takes
# most of this example's time.
import matplotlib.pyplot as plt
import pandas as pd

from skdsi import (
    ESMDARegressor,
    HybridSampler,
    PCAHistogramTransformer,
    RecurrentAutoencoderTransformer,
    RMLSampler,
    metrics,
    plotting,
)
from skdsi.datasets import load_channel

channel = load_channel()
samplers = {
    "ESMDA": ESMDARegressor(),
    "PCA+HT+RML": RMLSampler(PCAHistogramTransformer(31)),
    "PCA+HT+ESMDA": ESMDARegressor(PCAHistogramTransformer(31)),
    "RAE+ESMDA": ESMDARegressor(RecurrentAutoencoderTransformer(31)),
    "Hybrid": HybridSampler(),
}
for sampler in samplers.values():
    sampler.set_params(random_state=0).fit(channel.priors)

# %%
# Score them against the exact posteriors
# ---------------------------------------
# The dataset has three true models, each with its observations and its exact posterior. One fit
# serves for all three. The table gives each method's error in P10, P50 and P90, divided by the
# width of the exact band from P10 to P90, so lower is better.
references = dict(zip("ABC", channel.references, strict=True))
posteriors = {
    model: {name: each.assimilate(reference.observations) for name, each in samplers.items()}
    for model, reference in references.items()
}
errors = {
    model: {
        name: metrics.percentile_error(posterior.samples, reference.samples)
        for name, posterior in posteriors[model].items()
    }
    for model, reference in references.items()
}
print(pd.DataFrame(errors).round(3))


# %%
# A well rate and a derived quantity
# ----------------------------------
# The left column shows the water rate of P3. The right column shows injection less production,
# which is 0 in every run and so should be 0 in every sample. The histogram transformation treats
# each value separately, and therefore loses that balance.
def imbalance(runs: pd.DataFrame) -> pd.DataFrame:
    injected = runs["WWIR:I1"] + runs["WWIR:I2"]
    return injected - sum(runs[f"WWPR:P{well}"] + runs[f"WOPR:P{well}"] for well in (1, 2, 3))


exact = references["A"]
figure, axes = plt.subplots(len(samplers), 2, figsize=(9, 11), sharey="col", layout="constrained")
for (left, right), (name, posterior) in zip(axes, posteriors["A"].items(), strict=True):
    plotting.plot_bands(posterior, "WWPR:P3", truth=exact.truth, reference=exact.samples, ax=left)
    plotting.plot_bands(posterior.derive("Imbalance", imbalance, "SM3/DAY"), "Imbalance", ax=right)
    left.set_title(f"{name}: water rate of P3")
    right.set_title(f"{name}: injection less production")
    left.get_legend().remove()
    right.get_legend().remove()
figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=5)

# %%
# All series at once
# ------------------
# The Mahalanobis distance says how far a whole sample lies from the centre of the exact posterior,
# allowing for the correlations between its values. The figure shows the distribution of that
# distance. A method with the right spread and correlations follows the line of the reference.
figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for ax, (model, reference) in zip(axes, references.items(), strict=True):
    plotting.plot_mahalanobis(posteriors[model], reference.samples, ax=ax)
    ax.set_title(f"True model {model}")
plt.show()
