"""
How far the drawdown reaches
============================

The heads in ten wells of a valley aquifer have been measured monthly for three years, and a third
pumping well is about to start. This example forecasts the drawdown in every cell, and the area in
which it will exceed 2 m. It also shows what the same observations tell about the conductivity.
"""

import skdsi

aquifer = skdsi.datasets.load_aquifer()
maps = {name: aquifer.maps[name] for name in ("drawdown", "log10_k")}
sampler = skdsi.AutoSampler(random_state=0).fit(aquifer.priors, maps=maps)
posterior = sampler.assimilate(aquifer.observations)

drawdown = posterior.maps["drawdown"]
skdsi.plotting.plot_map(drawdown, above=2, truth=aquifer.true_maps["drawdown"])

# %%
# Each sample of the forecast is a whole map, so each has its own area with more than 2 m of
# drawdown. These are the P10, P50 and P90 of that area on each date, in square kilometres.
areas = drawdown.area(above=2) / 1e6
print(areas.quantile([0.1, 0.5, 0.9]).round(1))

# %%
# A rock property can be estimated in the same way. The observations reduce the uncertainty of the
# conductivity between the wells, but hardly at all at the edges of the aquifer.
skdsi.plotting.plot_map(posterior.maps["log10_k"], truth=aquifer.true_maps["log10_k"])
