"""These are now in `implausible`."""

from skdsi._data.ensembles.implausible import find_invalid

__all__ = ["find_invalid"]
