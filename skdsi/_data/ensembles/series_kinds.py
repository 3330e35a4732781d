"""These are now in `names`."""

from skdsi._data.ensembles.names import keyword_of, owner_of, quantity_of, series_kind, well_of

__all__ = ["keyword_of", "owner_of", "quantity_of", "series_kind", "well_of"]
