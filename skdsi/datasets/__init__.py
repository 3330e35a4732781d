"""Simulated ensembles that come with the package."""

from skdsi.datasets._aquifer import load_aquifer
from skdsi.datasets._loaders import load_anticline, load_channel, load_pattern

__all__ = ["load_anticline", "load_aquifer", "load_channel", "load_pattern"]
