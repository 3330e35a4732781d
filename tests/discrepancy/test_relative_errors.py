import numpy as np
import pytest

import skdsi


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
@pytest.mark.parametrize("varies", ["in the last quarter", "from reading to reading"])
def test_a_percentage_that_varies_does_not_lower_the_forecast(wells, varies):
    priors, truth = wells(), wells(1, seed=1).iloc[0]
    past = truth[truth.index.get_level_values("time") <= 24]
    values = past.to_numpy() * np.random.default_rng(0).normal(1, 0.2, len(past))
    is_late = past.index.get_level_values("time") > 21
    shares = np.where(is_late, 0.23, 0.2)
    if varies == "from reading to reading":
        shares = np.random.default_rng(1).uniform(0.15, 0.25, len(past))
    sampler = skdsi.AutoSampler(random_state=0).fit(priors)
    one, two = (
        sampler.predict(skdsi.Observations(values, list(past.index), share * values)).sum(axis=1)
        for share in (0.2, shares)
    )
    assert two.mean() == pytest.approx(one.mean(), rel=0.03)
