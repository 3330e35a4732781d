"""Draw map.png, the picture on the page about maps: python docs/figures/map.py"""

from pathlib import Path

import skdsi

aquifer = skdsi.datasets.load_aquifer()
sampler = skdsi.AutoSampler(random_state=0).fit(aquifer.priors, maps=aquifer.maps)
drawdown = sampler.assimilate(aquifer.observations).maps["drawdown"].sel(time="2026-01-01")
axes = skdsi.plotting.plot_map(drawdown, above=2.0)
axes.flat[0].figure.savefig(Path(__file__).with_suffix(".png"), dpi=80)
