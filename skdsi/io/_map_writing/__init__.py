"""Writing maps. Each format is a module with a ``write(maps, path, options)``."""

import os
from pathlib import Path
from typing import Any

from skdsi._support.findings import warns
from skdsi.exceptions import InputError
from skdsi.io._files import drafting
from skdsi.io._map_writing import geotiff, grdecl, netcdf
from skdsi.io._map_writing.named_maps import Options, named_maps
from skdsi.io._writing import refusing_broken_text

_FORMATS = {".nc": netcdf, ".tif": geotiff, ".tiff": geotiff, ".grdecl": grdecl}


@warns
def write_maps(
    maps: Any,
    path: str | os.PathLike[str],
    *,
    crs: Any = None,
    fill: float = 0.0,
    overwrite: bool = False,
) -> None:
    """Write maps of one grid as NetCDF, as GeoTIFF for a GIS, or as GRDECL for ResInsight.

    The file appears only once it is complete. This needs ``pip install ".[maps]"``.

    Parameters
    ----------
    maps : DataArray, array, Map, or dict of them
        Such as the summary of a map, its percentiles or its samples. A dict's keys name the maps
        in the file. The last axes of a plain array are taken as layer, row and column.
    path : path
        Ends in ``.nc``, ``.tif`` or ``.grdecl``. Missing folders are made. NetCDF holds any grid.
        GeoTIFF needs the cells' x and y, and is resampled unless the rows and columns are evenly
        spaced. GRDECL needs all the layers, rows and columns of a structured grid.
    crs : str or int, optional
        The coordinate system that x and y are in, such as ``"EPSG:25832"``, for NetCDF and GeoTIFF.
        It replaces the maps' ``attrs["crs"]``. Nothing is reprojected.
    fill : float, default=0.0
        What GRDECL, which has no mark for a missing value, holds in cells without one.
    overwrite : bool, default=False
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the file exists or cannot be written, the maps are on different grids, or the format
        cannot hold their grid.

    See Also
    --------
    read_maps, write_table

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skdsi.io import write_maps
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "porosity.grdecl")
    ...     write_maps({"poro": [[0.21, 0.25], [0.18, float("nan")]]}, path)
    ...     print(path.read_text())
    -- 2 x 2 x 1 cells (i, j, k), with i running fastest. Cells without a value hold 0.
    -- PORO      poro
    <BLANKLINE>
    PORO
    0.21 0.25 0.18 0
    /
    """
    path = Path(os.path.expanduser(path))
    if (writer := _FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"{path} has no known format. End its name in .nc, .tif or .grdecl.")
    with refusing_broken_text():
        named = named_maps(maps)
        with drafting(path, overwrite) as draft:
            writer.write(named, draft, Options(path, crs, fill))
