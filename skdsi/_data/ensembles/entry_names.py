"""These are now in `names`."""

from skdsi._data.ensembles.names import (
    escape_for_pest,
    fold,
    name_finder,
    pest_name,
    split_name,
    split_names,
    unescape_pest,
    wide_name,
)

__all__ = [
    "escape_for_pest",
    "fold",
    "name_finder",
    "pest_name",
    "split_name",
    "split_names",
    "unescape_pest",
    "wide_name",
]
