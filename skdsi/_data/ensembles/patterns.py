"""This is now a method of `Layout`."""

from typing import Any


def find_series(patterns: Any, layout: Any) -> Any:
    return layout.find_series(patterns)
