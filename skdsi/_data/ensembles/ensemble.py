"""Validation of ensembles, and of the tables that have a row for each of their members."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skdsi._data.ensembles import implausible
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.units import require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import advice, listing, option
from skdsi.exceptions import InputError

_KEY = re.compile(r"(?i)real(_?name|i[sz]ation)?|member|(input_)?run_id")
_LONG_ROW = 2**13


@dataclass
class Ensemble:
    """A checked ensemble. `matrix` may be float32 or memory-mapped, and is never written to."""

    matrix: Array
    layout: Layout
    low: Array
    high: Array
    kept: Array
    dropped: dict[str, str]
    members: pd.Index

    def implausible(self) -> dict[int, str]:
        """Rows that are hardly runs of the model, with the reason."""
        matrix, layout = self.matrix, self.layout
        reasons = {
            row: f"reaches {matrix[row, at]:.4g} in {layout.describe(at)}, far beyond the others"
            for row, at in implausible.find_diverged(matrix, layout, self.low, self.high).items()
        }
        rows = [] if self.members.dtype.kind in "iu" else implausible.statistics_among(self.members)
        return reasons | dict.fromkeys(rows, "is named as a statistic")

    def drop(self, reasons: dict[int, str]) -> None:
        if reasons:
            require_memory(self.matrix.nbytes, "Dropping runs")
            self.dropped |= {str(self.members[row]): why for row, why in reasons.items()}
            stays = ~np.isin(np.arange(len(self.matrix)), list(reasons))
            self.kept[np.flatnonzero(self.kept)[~stays]] = False
            self.matrix, self.members = self.matrix[stays], self.members[stays]
            self.low, self.high = _extremes(self.matrix)


def _extremes(matrix: Array) -> tuple[Array, Array]:
    """Each column's least and greatest value. Long rows are read from memory once for both."""
    if matrix.shape[1] < _LONG_ROW or not matrix.flags.c_contiguous:
        low, high = matrix.min(axis=0, initial=np.inf), matrix.max(axis=0, initial=-np.inf)
    else:
        low, high = (np.full(matrix.shape[1], each, matrix.dtype) for each in (np.inf, -np.inf))
        for row in matrix:
            np.minimum(low, row, out=low)
            np.maximum(high, row, out=high)
    return np.array(low, float), np.array(high, float)


def to_array(X: Any, min_rows: int = 1) -> Array:
    """Return `X` as floats in two or three dimensions, without a copy where possible."""
    if isinstance(X, pd.DataFrame):
        dtypes = set(X.dtypes)
        if any(dtype.kind not in "fiub" for dtype in dtypes):
            X = X.apply(_to_numbers)
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiuc" for dtype in dtypes)
        X = X.to_numpy() if is_plain else X.to_numpy(dtype=np.float64, na_value=np.nan)
    elif isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    is_floats = type(X) in (np.ndarray, np.memmap) and X.dtype in (np.float64, np.float32)
    array = X if is_floats and X.ndim in (2, 3) and X.size else to_floats(X)
    if len(array) < min_rows:
        raise InputError(
            f"The ensemble has {len(array)} sample(s), but needs at least {min_rows} runs to "
            "have any spread."
        )
    if array.ndim > 3 or not array.size:
        raise InputError(
            f"An ensemble has the shape (runs, columns) or (runs, series, times), "
            f"not {array.shape}."
        )
    return array


def to_floats(X: Any, ensure_2d: bool = True) -> Array:
    """Convert as scikit-learn does, and refuse in its words."""
    if type(X) is np.ndarray and X.dtype == np.float64 and X.size and X.ndim > ensure_2d:
        return X
    try:
        return check_array(
            X, dtype=np.float64, ensure_2d=ensure_2d, allow_nd=True, ensure_all_finite=False
        )
    except ValueError as error:
        raise InputError(str(error)) from None


def _to_numbers(column: pd.Series) -> pd.Series:
    try:
        if column.dtype.kind in "Mm":
            raise TypeError
        return pd.to_numeric(column)
    except (TypeError, ValueError):
        raise InputError(f"The column {column.name} holds values that are not numbers.") from None


def check_ensemble(X: Any, n_series: int | None = None, drop_invalid: bool = False) -> Ensemble:
    """Check a prior ensemble in any form. `drop_invalid` also drops implausible members."""
    array = to_array(X, min_rows=2)
    layout = Layout.of(X, array.shape, n_series)
    matrix = array.reshape(len(array), -1)
    members = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(matrix))
    low, high = _extremes(matrix)
    ensemble = Ensemble(matrix, layout, low, high, np.ones(len(matrix), dtype=bool), {}, members)
    invalid = implausible.find_invalid(matrix, layout, low, high)
    ensemble.drop({row: _holds(matrix[row], at, layout) for row, at in invalid.items()})
    if drop_invalid and len(ensemble.members) > 1:
        ensemble.drop(ensemble.implausible())
    if ensemble.dropped:
        named = listing(f"run {name} {why}" for name, why in ensemble.dropped.items())
        if len(ensemble.members) < 2:
            raise InputError(f"Fewer than two runs are valid: {named}. Leave out those columns.")
        if not drop_invalid:
            raise InputError(f"In the ensemble, {named}. Use {_drop_option()} to drop them.")
        notify("dropped-members", f"Dropped {len(ensemble.dropped)} run(s): {named}.")
    layout.note_shut_wells(ensemble.low)
    return ensemble


def review_ensemble(ensemble: Ensemble) -> None:
    """Name what may be meant as it stands, but more often is a mistake."""
    matrix, layout, members = ensemble.matrix, ensemble.layout, ensemble.members
    if doubts := ensemble.implausible():
        named = listing(f"run {members[row]} {why}" for row, why in doubts.items())
        remedy = f"If these are no true runs, use {_drop_option()} to drop them."
        notify("implausible-members", f"In the ensemble, {named}. {remedy}")
    originals = implausible.find_originals(matrix)
    if len(copies := np.flatnonzero(originals != np.arange(len(matrix)))):
        pairs = listing(f"{members[row]} of {members[originals[row]]}" for row in copies)
        notify(
            "copied-members",
            f"{len(copies):,} of {len(matrix):,} runs are identical copies: {pairs}. Each "
            "counts as a run of its own, so the bands may be too narrow. Keep one of each.",
        )
    if len(columns := implausible.find_filled(matrix, layout, ensemble.low, ensemble.high)):
        value, named = _spell(matrix[0, columns[0]]), listing(columns, spell=layout.describe)
        notify("fill-value", f"All runs hold {value} in {named}. Samples will too.")
    if layout.form == "plain" and (keys := list(filter(_KEY.fullmatch, map(str, layout.names)))):
        notify(
            "key-columns",
            f"Each row is taken for a run, and {listing(keys)} for a quantity to forecast. If "
            "the table names its runs or times in columns, use skdsi.io.read_ensemble(table).",
        )


def _drop_option() -> str:
    return advice("the sampler's ", "") + option("drop_invalid", True)


def _holds(member: Array, column: int, layout: Layout) -> str:
    return f"holds {_spell(member[column])} in {layout.describe(column)}"


def _spell(value: float) -> str:
    if np.isfinite(value):
        return f"the fill value {value:g}"
    return "NaN" if np.isnan(value) else "inf"


def check_like(X: Any, layout: Layout, owner: str, finite: bool = True) -> Array:
    """Return further members as a float64 matrix with the columns of a fitted ensemble."""
    array = to_array(X)
    shape = (layout.n_series, layout.n_columns // layout.n_series)
    if array.ndim == 3 and (layout.timed or layout.form == "cube") and array.shape[1:] != shape:
        raise InputError(
            f"Runs have the shape {array.shape[1:]}, but {owner} was fitted on {shape}."
        )
    matrix = np.asarray(array.reshape(len(array), -1), dtype=np.float64)
    if isinstance(X, pd.DataFrame) and (positions := layout.positions_in(X.columns)) is not None:
        matrix = matrix[:, positions]
    if matrix.shape[1] != layout.n_columns:
        raise InputError(
            f"X has {matrix.shape[1]} features, but {owner} is expecting "
            f"{layout.n_columns} features as input."
        )
    if units := X.attrs.get("units") if isinstance(X, pd.DataFrame) else None:
        ours = layout.attrs.get("units", {})
        factors = [
            require_conversion(units.get(n), ours.get(n), n, f"for {owner}") for n in layout.names
        ]
        matrix = matrix if set(factors) == {1} else matrix * np.array(factors)[layout.codes]
    if finite and not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"Row {row} {_holds(matrix[row], column, layout)}.")
    return matrix


def rows_by_name(members: pd.Index, names: pd.Index, role: str) -> Array:
    """Each member's row among the `names`, or -1. 7 is the same as "7", and BASE as base."""
    wanted, offered = members, names
    if not all(map(pd.api.types.is_any_real_numeric_dtype, (members, names))):
        wanted, offered = (each.map(str).str.casefold() for each in (members, names))
    if offered.has_duplicates:
        twice = listing(names[offered.duplicated()])
        raise InputError(f"The {role} have several rows for the runs {twice}. Keep one each.")
    return offered.get_indexer(wanted)


def join_by_member(table: Any, ensemble: Ensemble, role: str) -> pd.DataFrame:
    """The rows of `table` for the members in use. Those of an array are named 0, 1, 2 and so on.

    A table goes by position only if it has no names, or if the members are numbered and it is not.
    """
    parts = table.values() if isinstance(table, Mapping) else [table]
    is_named = any(isinstance(each, pd.DataFrame | pd.Series | Mapping) for each in parts)
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError):
        raise InputError(
            f"`{role}` must be a table with a row for each run, not {type(table).__name__}. "
            "skdsi.io.read_parameters reads one from files."
        ) from None
    frame.attrs = dict(getattr(table, "attrs", {}))
    if not frame.shape[1] or frame.columns.has_duplicates:
        raise InputError(f"The {role} need at least one column, and a name of its own for each.")
    members, kept = ensemble.members, ensemble.kept
    by_position = not is_named or (len(frame) == len(kept) and frame.index[kept].equals(members))
    if not by_position and not ensemble.layout.is_labelled:
        numbers = pd.Index(pd.to_numeric(frame.index.to_flat_index(), errors="coerce"))
        by_position = len(frame) > len(kept) or not members.isin(numbers).all()
        if not numbers.hasnans and not numbers.is_monotonic_increasing:
            way = "in their order" if by_position else "by their numbers"
            text = f"The rows of the {role} are numbered out of order, and are joined to the "
            text += f"array's runs {way}. To choose, give both as DataFrames, or both as arrays."
            notify("rows-out-of-order", text)
    if by_position:
        if len(frame) != len(kept):
            raise InputError(f"The {role} have {len(frame):,} rows for {len(kept):,} runs.")
        return frame[kept].reset_index(drop=True)
    if ((rows := rows_by_name(members, frame.index, role)) < 0).any():
        raise InputError(
            f"The {role} lack the runs {listing(members[rows < 0])}. Their rows are joined "
            f"by name, and are named {listing(frame.index, 3)}."
        )
    return frame.iloc[rows].reset_index(drop=True)


def complete_table(table: Any, ensemble: Ensemble, role: str) -> pd.DataFrame:
    """The joined `table`, if it has no gaps."""
    frame, members = join_by_member(table, ensemble, role), ensemble.members
    numbers = frame.select_dtypes("number")
    gaps = frame.isna() | np.isinf(numbers).reindex(columns=frame.columns, fill_value=False)
    if gaps.any(axis=None):
        row, column = np.argwhere(gaps.to_numpy(bool))[0]
        raise InputError(
            f"In the {role}, run {members[row]} has no finite {frame.columns[column]}. "
            "Fill it in, or leave out that column."
        )
    return frame


def record_features(estimator: Any, layout: Layout) -> None:
    """Set the attributes by which scikit-learn knows an estimator's input."""
    estimator.layout_, estimator.n_features_in_ = layout, layout.n_columns
    vars(estimator).pop("feature_names_in_", None)
    if hasattr(layout, "feature_names"):
        estimator.feature_names_in_ = layout.feature_names
