"""Read ensembles and observations from users' files, and write results back."""

from skdsi.io._ensembles import read_ensemble
from skdsi.io._grids import read_maps
from skdsi.io._grids.wells import read_wells, series_at_wells
from skdsi.io._history import split_history
from skdsi.io._map_writing import write_maps
from skdsi.io._observations import read_observations
from skdsi.io._parameters import read_parameters, write_parameters
from skdsi.io._result_folder import read_result
from skdsi.io._summary_writing import write_summary
from skdsi.io._workbook import write_workbook
from skdsi.io._writing import write_ensemble, write_table

__all__ = [
    "read_ensemble",
    "read_maps",
    "read_observations",
    "read_parameters",
    "read_result",
    "read_wells",
    "series_at_wells",
    "split_history",
    "write_ensemble",
    "write_maps",
    "write_parameters",
    "write_summary",
    "write_table",
    "write_workbook",
]
