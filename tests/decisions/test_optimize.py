import numpy as np
import pytest
from scipy.optimize import brentq

from skdsi import ESMDARegressor, optimize_controls
from skdsi.exceptions import InputError, InputWarning


def total(controls, samples):
    return controls.sum()


def shallow(controls, samples):
    return samples["near", 12] <= 8


def test_it_finds_the_plan_that_the_simulator_would(tanks, planner, capsys):
    plan = optimize_controls(
        planner, tanks.readings(), objective=total, requirement=shallow, risk=0.1, progress=True
    )
    assert "Trying plans" in capsys.readouterr().err
    # B costs less drawdown than A, so it goes to its bound.
    most = tanks.ensemble()[1]["B"].max()
    best = brentq(lambda a: tanks.exact([a, most])["near", 12].quantile(0.9) - 8, 0, 4, xtol=1e-3)
    assert plan.controls.to_dict() == pytest.approx({"A": best, "B": most}, abs=0.06)
    assert plan.objective == pytest.approx(plan.controls.sum())
    assert 0.08 <= plan.risk == (plan.posterior.samples["near", 12] > 8).mean() <= 0.1
    assert plan.posterior.samples.equals(planner.predict(tanks.readings(), controls=plan.controls))


def test_an_objective_of_the_samples_with_its_best_inside_the_bounds(tanks, planner):
    def profit(controls, samples):
        return 2.4 * controls["A"] - samples["near", 12]

    plan = optimize_controls(
        planner, tanks.readings(), objective=profit, bounds={"B": (1, 1)}, n_trials=80
    )
    assert plan.controls.to_dict() == pytest.approx({"A": 2.5, "B": 1}, abs=0.15)
    assert plan.risk == 0


def test_it_says_when_no_plan_is_feasible(tanks, planner):
    with pytest.raises(InputError, match=r"No plan is feasible.*least risk is 1"):
        optimize_controls(
            planner,
            tanks.readings(),
            objective=total,
            requirement=lambda c, s: s["near", 12] < 1,
            n_trials=40,
        )


def test_bounds_beyond_the_runs_get_a_warning(tanks, planner):
    with pytest.warns(InputWarning, match="outside the range"):
        plan = optimize_controls(
            planner, tanks.readings(), objective=total, bounds=(0, 6), n_trials=40
        )
    assert plan.controls.tolist() == [6, 6]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"risk": 10}, "such as 0.1"),
        ({"bounds": {"C": (0, 1)}}, "no control C"),
        ({"bounds": {"A": (2, 1)}}, "must be finite, with the lower one first"),
        ({"objective": lambda c, s: s["near"]}, "one for each of the 150 samples"),
        ({"objective": lambda c, s: np.nan}, "must be finite"),
        ({"requirement": lambda c, s: s["near", 12] - 8}, "True or False"),
    ],
)
def test_faulty_requests_are_refused(tanks, planner, settings, message):
    with pytest.raises(InputError, match=message):
        optimize_controls(planner, tanks.readings(), **{"objective": total} | settings)


def test_a_sampler_without_controls_is_refused(tanks):
    with pytest.raises(InputError, match="controls of the runs"):
        optimize_controls(
            ESMDARegressor().fit(tanks.ensemble()[0]), tanks.readings(), objective=total
        )
