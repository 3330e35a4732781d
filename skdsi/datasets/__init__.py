"""Simulated ensembles that come with the package."""

from skdsi.datasets._loaders import load_anticline, load_channel, load_pattern

__all__ = ["load_anticline", "load_channel", "load_pattern"]
