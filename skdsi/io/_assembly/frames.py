"""The DataFrame that every ensemble reader returns."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import pest_name, split_names, unescape_pest, wide_name
from skdsi._data.ensembles.times import describe_entry
from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_unit


def member_index(names: Sequence[Any]) -> pd.Index:
    """Whole numbers if every name is one, and otherwise text."""
    texts = [str(name) for name in names]
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0+)?", text) for text in texts):
        return pd.Index([int(text.partition(".")[0]) for text in texts], name="member")
    return pd.Index(texts, name="member")


def entry_columns(series: Sequence[Any] | Array, times: Array) -> pd.MultiIndex:
    """(series, time) labels, one of each for every column."""
    if times.dtype.kind == "f" and (np.abs(times) < 2**53).all() and (times % 1 == 0).all():
        times = times.astype(np.int64)
    series_codes, names = pd.factorize(np.asarray(series, dtype=object))
    time_codes, distinct = pd.factorize(pd.Index(times), sort=True)
    # Levels in the order of the columns spare `frame[series, time]` a warning about sorting.
    return pd.MultiIndex(
        [list(names), distinct], [series_codes, time_codes], names=["series", "time"]
    )


def frame_of_cube(
    cube: Array, members: Sequence[Any], series: Sequence[Any], times: Array
) -> pd.DataFrame:
    """Label an array of shape (members, series, times)."""
    names = np.repeat(np.array(series, dtype=object), len(times))
    columns = entry_columns(names, np.tile(times, len(series)))
    return pd.DataFrame(cube.reshape(len(cube), -1), member_index(members), columns, copy=False)


def frame_of_names(matrix: Array, members: Sequence[Any], names: Sequence[str]) -> pd.DataFrame:
    """Label a matrix whose column names may hold a time and a unit."""
    pairs = [split_unit(unescape_pest(name)) for name in names]
    names = [name for name, _ in pairs]
    series, times = split_names(names)
    frame = pd.DataFrame(matrix, member_index(members), pd.Index(names), copy=False)
    frame.attrs["units"] = {one: unit for one, (_, unit) in zip(series, pairs, strict=True) if unit}
    if (example := next((time for time in times if time is not None), None)) is None:
        return frame
    dtype = np.float64 if isinstance(example, float) else "datetime64[s]"
    frame.columns = entry_columns(series, np.array(times, dtype=dtype))
    unusual = {
        wide_name(one, time): name
        for name, one, time in zip(names, series, times, strict=True)
        if "@" not in name and name != pest_name(one, time)
    }
    if unusual:
        frame.attrs["pest_names"] = unusual
    return frame


def without_copies(frame: pd.DataFrame, where: object) -> pd.DataFrame:
    """Keep one copy of a column or a member that is stored twice, provided the copies agree."""
    for axis, labels in enumerate(frame.axes):
        if not labels.has_duplicates:
            continue
        copies = labels.duplicated()
        codes = pd.factorize(labels.to_flat_index().astype(str))[0]
        originals = np.unique(codes, return_index=True)[1][codes[copies]]
        values = frame.to_numpy() if axis == 0 else frame.to_numpy().T
        if (differs := rows_differ(values[copies], values[originals])).any():
            label = labels[copies][differs.argmax()]
            name = describe_entry(*label) if isinstance(label, tuple) else label
            raise InputError(
                f"{where} has the {('run', 'column')[axis]} {excerpt(name)} more than once, "
                "with different values. Keep one copy, or give them different names."
            )
        frame = frame.loc[~copies] if axis == 0 else frame.loc[:, ~copies]
    return frame


def rows_differ(one: Array, other: Array) -> Array:
    return ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=1)
