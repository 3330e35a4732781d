"""Wells that stop and start, in monthly and in daily readings."""

import numpy as np
import pandas as pd
import pytest

from skdsi import AutoSampler, Observations

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")

WELL = "WOPR:P2"


@pytest.fixture
def sampler(wells):
    return AutoSampler(n_samples=400, random_state=0).fit(wells())


@pytest.fixture
def truth(wells):
    return wells(1, seed=1).iloc[0]


def volume(samples, well=WELL):
    return samples[well].loc[:, 25:].sum(axis=1)


def test_downtime_recurs_as_often_as_it_was_seen(sampler, truth, read):
    clean = sampler.predict(read(truth))
    posterior = sampler.assimilate(read(truth, change=(WELL, [3, 4, 9, 14, 15, 20], 0)))
    assert posterior.discrepancy.set_index("series")["uptime"][WELL] == pytest.approx(0.75)
    assert volume(posterior.samples).mean() / volume(clean).mean() == pytest.approx(0.78, abs=0.06)
    assert volume(posterior.samples, "WOPR:P5").mean() > 0.94 * volume(clean, "WOPR:P5").mean()


def test_the_longer_a_well_is_down_the_more_samples_stay_down(sampler, truth, read):
    stopped = [
        (
            sampler.predict(read(truth, change=(WELL, range(25 - months, 25), 0)))[WELL, 30] < 1
        ).mean()
        for months in (1, 3, 12)
    ]
    assert stopped[0] < 0.15 < stopped[1] < 0.6 < stopped[2] < 1


def test_one_high_last_reading_does_not_overturn_the_history(sampler, truth, read):
    clean, after = (volume(sampler.predict(read(truth, change=(WELL, [24], by)))) for by in (1, 2))
    assert after.median() == pytest.approx(clean.median(), rel=0.05)


def test_a_workover_may_come_again(sampler, truth, read):
    clean, after = (
        sampler.predict(read(truth, change=(WELL, range(13, 25), by)))[WELL, 48] for by in (1, 2)
    )
    assert after.std() / after.mean() > 1.5 * clean.std() / clean.mean()


@pytest.mark.parametrize("days_a_step", [1, 30])
def test_daily_readings_with_shut_days_give_the_rate_by_calendar_day(days_a_step):
    rng, days = np.random.default_rng(0), np.arange(30.0, 721)
    peak, speed = np.exp(0.3 * rng.standard_normal((2, 61, 1)))

    def runs(times):
        return 100 * peak * np.exp(-speed * times / 2000)

    steps = np.arange(30.0, 1081, days_a_step)
    priors = pd.DataFrame(runs(steps)[1:], columns=pd.MultiIndex.from_product([[WELL], steps]))
    is_up = rng.random(len(days)) > 0.1
    values = is_up * (runs(days)[0] + 3 * rng.standard_normal(len(days)))
    observations = Observations(values, [(WELL, day) for day in days], 3.0)
    posterior = AutoSampler(random_state=0).fit(priors).assimilate(observations)
    assert ((posterior.observations["status"] == "downtime") == ~is_up).mean() > 0.99
    later = posterior.samples[WELL].loc[:, 721:].mean(axis=None)
    assert later == pytest.approx(is_up.mean() * runs(steps[steps > 720])[0].mean(), rel=0.03)
