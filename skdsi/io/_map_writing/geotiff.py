"""GeoTIFF: a named band for each map, time and layer, at the grid's place in the world."""

from pathlib import Path

import numpy as np

from skdsi._data.plan_view import OUTSIDE, PlanView, Raster
from skdsi._support.checks import require
from skdsi._support.findings import notify
from skdsi._support.messages import counted
from skdsi.exceptions import InputError
from skdsi.io._map_writing.named_maps import NamedMaps, Options, fields

_MOST_BANDS = 65_535
_PIXELS_A_SIDE = (1000, 2000, 4000)


def write(maps: NamedMaps, path: Path, options: Options) -> None:
    view = maps.view
    if not view.located:
        raise InputError(
            f"{options.path} would be a GeoTIFF, which cannot hold a grid without a position. Give "
            "the maps the coordinates x and y, or write NetCDF (.nc)."
        )
    n_bands = sum(each.size for each in maps.arrays.values()) // len(view.centres)
    if n_bands > _MOST_BANDS:
        raise InputError(
            f"{options.path} would have {n_bands:,} bands, but GeoTIFF holds {_MOST_BANDS:,}. "
            "Select fewer samples, times or layers, or write NetCDF (.nc)."
        )
    rasterio, crs = require("rasterio", "Writing GeoTIFF"), maps.crs(options.crs)
    raster = _resampled(view) if view.affine is None else _cell_by_cell(view)
    dtype = np.result_type(*(each.dtype for each in maps.arrays.values()))
    bands = (
        (title, values, each.attrs.get("units"))
        for name, each in maps.arrays.items()
        for title, values in fields(name, each, view.dims)
    )
    # GDAL only logs some failures to write, such as a full disk, so Python writes the bytes.
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=raster.cells.shape[0],
            width=raster.cells.shape[1],
            count=n_bands,
            dtype=dtype,
            nodata=np.nan,
            transform=rasterio.Affine(*raster.transform),
            crs=crs and rasterio.CRS.from_wkt(crs.to_wkt()),
            compress="deflate",
            interleave="band",
            bigtiff="if_safer",
        ) as file:
            for band, (title, values, unit) in enumerate(bands, 1):
                file.write(raster.image(np.where(np.isinf(values), np.nan, values)), band)
                file.set_band_description(band, title)
                file.set_band_unit(band, str(unit or ""))
            if view.affine is None:
                text = _resampling_note(view, raster)
                file.update_tags(TIFFTAG_IMAGEDESCRIPTION=text)
                whole = _n_shown(raster) == len(view.centres)
                notify("resampled-map", f"{options.path}: {text}", harmless=whole)
        path.write_bytes(memory.getbuffer())
    maps.report_dry_cells(options.path, "no data")


def _cell_by_cell(view: PlanView) -> Raster:
    cells = np.arange(len(view.centres)).reshape(view.shape)
    a, b, c, d, e, f = view.affine or ()
    if a * e < b * d:
        return Raster(cells, (a, b, c, d, e, f))
    # Many programs cannot show a mirrored image, as rows that count from the south would give.
    return Raster(cells[::-1], (a, -b, c + b * len(cells), d, -e, f + e * len(cells)))


def _resampled(view: PlanView) -> Raster:
    """The coarsest raster that shows as many of the cells as any does."""
    rasters = []
    for size in _PIXELS_A_SIDE:
        rasters.append(view.raster(size))
        if _n_shown(rasters[-1]) == len(view.centres):
            break
    return max(rasters, key=_n_shown)


def _n_shown(raster: Raster) -> int:
    return int(np.count_nonzero(np.bincount(raster.cells[raster.cells != OUTSIDE])))


def _resampling_note(view: PlanView, raster: Raster) -> str:
    note = (
        "The grid has no evenly spaced rows and columns, so it is resampled to pixels of side "
        f"{raster.transform[0]:.3g}. Each has the value of the cell at its middle."
    )
    if n_hidden := len(view.centres) - _n_shown(raster):
        note += (
            f" This leaves out {counted(n_hidden, 'cell')} of {len(view.centres):,}, for being too "
            "small or beneath others. NetCDF holds every cell."
        )
    return note
