"""skdsi's samplers at their defaults. Fitting, with its checks of the input, is timed too."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.problem import Problem, Work
from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    PCAHistogramTransformer,
    RejectionSampler,
    RMLSampler,
)
from skdsi.datasets import load_pattern


def forecast(sampler: Any, priors: Any, problem: Problem) -> Work:
    sampler.set_params(observed=problem.observed, noise=problem.noise, random_state=0)
    return lambda: sampler.fit(priors).predict(problem.values)


def auto(problem: Problem) -> Work:
    return forecast(AutoSampler(), problem.cube(), problem)


def demo(problem: Problem) -> Work:
    data = load_pattern()
    return lambda: AutoSampler(random_state=0).fit(data.priors).predict(data.observations)


def oil_rates(problem: Problem) -> Work:
    """The series are named as rates, which may have downtime."""
    names = [f"WOPR:P{at}" for at in range(problem.shape[1])]
    columns = pd.MultiIndex.from_product([names, np.arange(1.0, problem.shape[2] + 1)])
    return forecast(AutoSampler(), pd.DataFrame(problem.matrix(), columns=columns), problem)


def esmda(problem: Problem) -> Work:
    return forecast(ESMDARegressor(), problem.matrix(), problem)


def localized_esmda(problem: Problem) -> Work:
    return forecast(ESMDARegressor(localization="correlation"), problem.cube(), problem)


def hybrid(problem: Problem) -> Work:
    return forecast(HybridSampler(), problem.cube(), problem)


def pca_esmda(problem: Problem) -> Work:
    return forecast(ESMDARegressor(PCAHistogramTransformer()), problem.cube(), problem)


def pca_rml(problem: Problem) -> Work:
    return forecast(RMLSampler(PCAHistogramTransformer()), problem.cube(), problem)


def rejection(problem: Problem) -> Work:
    return forecast(RejectionSampler(), problem.cube(), problem)
