"""
How far the drawdown reaches
============================

Ten wells in a valley aquifer have been read monthly for three years, and a third pumping well is
about to start. The forecast gives the drawdown in every cell, and the area where it passes 2 m.
The same readings also say something of the conductivity.
"""

import skdsi

aquifer = skdsi.datasets.load_aquifer()
maps = {name: aquifer.maps[name] for name in ("drawdown", "log10_k")}
sampler = skdsi.AutoSampler(random_state=0).fit(aquifer.priors, maps=maps)
posterior = sampler.assimilate(aquifer.observations)

drawdown = posterior.maps["drawdown"]
skdsi.plotting.plot_map(drawdown, above=2, truth=aquifer.true_maps["drawdown"])

# %%
# Each sample is a whole field, and so has an area of its own. Here it is in square kilometres:
areas = drawdown.area(above=2) / 1e6
print(areas.quantile([0.1, 0.5, 0.9]).round(1))

# %%
# The readings narrow the conductivity between the wells, and hardly at the aquifer's edges.
skdsi.plotting.plot_map(posterior.maps["log10_k"], truth=aquifer.true_maps["log10_k"])
