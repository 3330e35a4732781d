"""
Choosing the number of latent variables
=======================================

Some methods compress each run to a few numbers, called latent variables. This example uses
scikit-learn's grid search to find how many forecast best. The search needs no field data: it holds
some runs out, and forecasts each as if it were the real field.
"""

# %%
# The sampler's observations tell the search which values to observe in a held-out run, and with
# what errors. Their measured values are not used.
import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV

from skdsi import ESMDARegressor, PCAHistogramTransformer, datasets, metrics

channel = datasets.load_channel()
observations = channel.references[0].observations
model = ESMDARegressor(PCAHistogramTransformer(), observed=observations, random_state=0)

sizes = [1, 2, 4, 8, 16, 31]
grid = {"transformer__n_components": sizes}
search = GridSearchCV(model, grid, scoring=metrics.percentile_scorer, cv=2)
search.fit(channel.priors[:200])  # A part of the ensemble, to be quick.
print(search.best_params_)

# %%
# The figure shows the error in P10, P50 and P90, divided by that of the prior, so lower is better.
# scikit-learn wants a score for which higher is better, which is why the sign is changed here.
figure, ax = plt.subplots(layout="constrained")
ax.plot(sizes, -search.cv_results_["mean_test_score"], "o-")
ax.set(xlabel="Latent variables", ylabel="Error in P10, P50 and P90, as a share of the prior's")
plt.show()
