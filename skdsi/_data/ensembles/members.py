"""These are now in `ensemble`."""

from skdsi._data.ensembles.ensemble import complete_table, join_by_member

__all__ = ["complete_table", "join_by_member"]
