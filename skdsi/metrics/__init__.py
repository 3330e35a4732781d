"""Measures of posterior samples, and scorers for scikit-learn's searches."""

from skdsi.metrics._reference import (
    coverage,
    crps,
    mahalanobis_distance,
    mahalanobis_gap,
    percentile_error,
)
from skdsi.metrics._scorers import (
    crps_scorer,
    mahalanobis_scorer,
    make_mahalanobis_scorer,
    make_percentile_scorer,
    percentile_scorer,
)

__all__ = [
    "coverage",
    "crps",
    "crps_scorer",
    "mahalanobis_distance",
    "mahalanobis_gap",
    "mahalanobis_scorer",
    "make_mahalanobis_scorer",
    "make_percentile_scorer",
    "percentile_error",
    "percentile_scorer",
]
