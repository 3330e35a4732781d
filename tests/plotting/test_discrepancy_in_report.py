import numpy as np
import pytest

from skdsi import AutoSampler, ESMDARegressor

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")


@pytest.fixture
def parts(wells, read, report):
    """The report on a run with some `change` to its readings, times `factors`."""

    def of(change=None, factors=1, sampler=AutoSampler):
        observations = read(wells(1, seed=1).iloc[0] * factors, change=change)
        return report(sampler(random_state=0).fit(wells()).assimilate(observations))

    return of


def test_a_faithful_simulator_is_called_so(parts):
    assert "The observations show no discrepancy" in parts()("discrepancy")


def test_a_method_that_did_not_look_says_nothing(parts, tmp_path):
    parts(sampler=ESMDARegressor)
    assert "simulator is wrong" not in next(tmp_path.glob("*.html")).read_text()


def test_a_field_that_strays_gets_its_share_of_the_band(parts):
    text = parts(factors=np.tile(1 + 0.25 * np.sin(np.arange(48) / 3), 6))("discrepancy")
    assert "The field differs from the simulator in 6 of 6 observed series." in text
    assert "The gaps last, so look for physics" in text
    assert "of the variance of its forecast" in text


def test_a_workover_is_dated(parts):
    assert "Its level shifted at 13" in parts(("WOPR:P2", range(13, 25), 2))("discrepancy")


def test_downtime_is_a_doubt_only_until_it_ends(parts):
    ended = parts(("WOPR:P2", range(10, 16), 0))
    assert "Its uptime was 75 %." in ended("discrepancy")
    assert "P2" not in ended("doubts")
    assert "P2 has read 0 since time 19" in parts(("WOPR:P2", range(19, 25), 0))("doubts")
