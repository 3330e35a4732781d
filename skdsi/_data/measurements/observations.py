"""Measurements, where they were taken, and their errors."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import name_finder
from skdsi._data.ensembles.times import describe_entry, read_time
from skdsi._data.ensembles.units import CALENDAR_YEARS, is_time
from skdsi._data.measurements.errors import check_noise
from skdsi._data.measurements.noise import Noise, rearranged
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

# The code of a series, and a time. None stands for any.
Key = tuple[Hashable, float | None]

_FURTHER_COLUMNS = {"period_days": "periods", "uptime": "uptime"}


class Observations(Versioned):
    """Measured values, with the entries they measure and their errors.

    A fitted sampler takes any ``Observations``, so new data need no refit.

    Parameters
    ----------
    values : array-like of shape (n_observations,) or Series
        NaN switches an observation off. The index of a Series serves as `observed`.
    observed : sequence, optional
        What each value measures: positions in a flattened run, a mask, column names, or
        ``(series, time)`` labels. A time between two steps is interpolated. If the ensemble has
        dates, a number counts days from the start of the simulations. By default, the sampler's
        `observed`.
    noise : float, array-like, RelativeNoise or CorrelatedNoise, optional
        The observation errors: one standard deviation for all, one for each, or a covariance
        matrix. By default, the sampler's `noise`. A Series or a dict is joined to the entries by
        label, or by series name.
    units : dict, optional
        The unit of each series. Values and errors are converted to the ensemble's units, if it
        has any.
    time_unit : str, optional
        The unit of times that are numbers, such as "hours". They are converted to the ensemble's
        unit of time.
    at_most, at_least : Observations, optional
        Inequalities, such as a concentration below a detection limit. Each says that an observation
        at its entry, error included, would have been at most or at least its value. They do not
        count among `values`, which may then be empty. They are in the `units` and `time_unit`
        above, unless they state their own.
    periods : float or array-like, optional
        The length in days of the period that ends at each time, for a value that is the mean over a
        period, such as a rate from a month's volume. NaN stands for an observation at one moment.
    uptime : float or array-like, optional
        The share of each period that the well was on stream, from 0 to 1, or NaN if it is not
        known. The values beside it are rates by calendar day.
    basis : {"calendar", "on-stream"}, optional
        Whether the simulator's rates include the downtime ("calendar"), or are those of a well
        while it flows ("on-stream"). By default, the one that fits the runs. It matters where there
        is `uptime`, or where daily observations show a long shut-in.

    Examples
    --------
    >>> from skdsi import Observations
    >>> labels = [("WOPR:P3", 180), ("WOPR:P3", 360)]
    >>> Observations([412.0, 260.0], observed=labels, noise=[40.0, 25.0]).to_frame()
        series  time  value  error
    0  WOPR:P3   180  412.0   40.0
    1  WOPR:P3   360  260.0   25.0
    """

    # Format 1 has none of these.
    units: Mapping[Any, str] | None = None
    time_unit: str | None = None
    at_most: "Observations | None" = None
    at_least: "Observations | None" = None
    # Formats 1 to 4 have none of these.
    periods: Array | None = None
    uptime: Array | None = None
    basis: str | None = None

    def __init__(
        self,
        values: Any,
        observed: Any = None,
        noise: Any = None,
        *,
        units: Mapping[Any, str] | None = None,
        time_unit: str | None = None,
        at_most: "Observations | None" = None,
        at_least: "Observations | None" = None,
        periods: Any = None,
        uptime: Any = None,
        basis: Literal["calendar", "on-stream"] | None = None,
    ) -> None:
        self.units, self.time_unit = units, time_unit
        self.at_most, self.at_least, self.basis = at_most, at_least, basis
        self._check_keywords()
        observed = labels_of(values) if observed is None else observed
        self.observed = None if observed is None else list_entries(observed)
        if (rows := self._rows_in(values, "values")) is not None:
            if len(set(rows)) < len(rows):
                raise InputError(
                    "There are too few labelled values: each observed entry needs its own."
                )
            values = np.asarray(values)[rows]
        try:
            self.values: Array = np.array(values, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError) as error:
            raise InputError(f"Observed values must be numbers: {error}.") from None
        # Without entries of our own, labelled errors are matched to the sampler's.
        self.noise = rearranged(noise, self._rows_in) if isinstance(self.observed, list) else noise
        if self.values.ndim != 1:
            raise InputError(f"Observed values must be 1-D, not of shape {self.values.shape}.")
        if (count := len(self._entries())) != len(self):
            raise InputError(f"There are {len(self)} values for {count} observed entries.")
        errors = Noise.of(1 if noise is None else self.noise, count)
        check_noise(errors, self.values, self._describe)
        self.periods = self._one_each(periods, "periods", "positive", lambda days: days > 0)
        self.uptime = self._one_each(uptime, "uptime", "from 0 to 1", lambda u: abs(u - 0.5) <= 0.5)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        count = sum(len(each) for _, each in self._limits())
        return f"<Observations: {len(self)} values{f', {count} inequalities' * bool(count)}>"

    def _check_keywords(self) -> None:
        if not isinstance(self.units, Mapping | None):
            raise InputError(f"units must map series to units, not be {self.units!r}.")
        if (unit := self.time_unit) not in (None, CALENDAR_YEARS, "time") and not is_time(
            str(unit)
        ):
            raise InputError(f'time_unit must be such as "days" or "hours", not {unit!r}.')
        if self.basis not in (None, "calendar", "on-stream"):
            raise InputError(f'basis must be "calendar" or "on-stream", not {self.basis!r}.')
        for each in (limit for limit in (self.at_most, self.at_least) if limit is not None):
            if not isinstance(each, Observations) or each.observed is None or each.noise is None:
                raise InputError(
                    "at_most and at_least must be Observations with their own `observed` and "
                    "`noise`."
                )

    def _one_each(
        self, given: Any, name: str, allowed: str, is_allowed: Callable[[Array], Array]
    ) -> Array | None:
        """A number or NaN for each value; None if all are NaN."""
        if given is None:
            return None
        if (rows := self._rows_in(given, name)) is not None:
            given = np.asarray(given)[rows]
        try:
            numbers = np.broadcast_to(np.asarray(given, dtype=np.float64), len(self)).copy()
        except (TypeError, ValueError):
            raise InputError(f"{name} must be one number, or one for each value.") from None
        if (wrong := np.isinf(numbers) | ~(is_allowed(numbers) | np.isnan(numbers))).any():
            entry, number = self._describe(wrong.argmax()), numbers[wrong.argmax()]
            raise InputError(f"{name} must be {allowed}, but is {number:g} for {entry}.")
        return None if np.isnan(numbers).all() else numbers

    def _limits(self) -> list[tuple[int, "Observations"]]:
        """The inequalities, each with the sign of the limit less an allowed value.

        They are in our units, unless they state their own.
        """
        limits = []
        for sign, own in ((1, self.at_most), (-1, self.at_least)):
            if own is not None:
                limit = copy.copy(own)
                limit.units = {**(self.units or {}), **(own.units or {})}
                limit.time_unit = own.time_unit or self.time_unit
                limits.append((sign, limit))
        return limits

    def _rows_in(self, labelled: Any, what: str = "errors") -> Array | None:
        """Where our entries lie in a Series that is labelled by entries, series or dates."""
        labels = labels_of(labelled)
        if labels is None or not isinstance(self.observed, list) or list(labels) == self.observed:
            return None
        code_of = name_finder(series for series, _ in self._labels())
        rows = pair_off(keys_of(labels, code_of), keys_of(self.observed, code_of))
        # Labels that name nothing of ours are mere row names.
        if (rows < 0).all():
            return None
        if (rows < 0).any():
            raise InputError(f"The labelled {what} lack {self._describe(rows.argmin())}.")
        return rows

    def _entries(self) -> Any:
        entries = range(len(self)) if self.observed is None else self.observed
        is_mask = isinstance(entries, np.ndarray) and entries.dtype == bool
        return np.flatnonzero(entries) if is_mask else entries

    def _labels(self) -> list[tuple[Any, Any]]:
        return [each if isinstance(each, tuple) else (each, np.nan) for each in self._entries()]

    def _describe(self, position: Any) -> str:
        entry = self._entries()[position]
        return describe_entry(*entry) if isinstance(entry, tuple) else str(entry)

    def to_frame(self) -> pd.DataFrame:
        """Return a table with the columns ``series``, ``time``, ``value`` and ``error``.

        It also has ``period_days`` and ``uptime``, if those are given.
        """
        frame = pd.DataFrame(self._labels(), columns=["series", "time"])
        noise = Noise.of(np.nan if self.noise is None else self.noise, len(self))
        stated = {"units": self.units and dict(self.units), "time_unit": self.time_unit}
        stated["basis"] = self.basis
        frame.attrs = {name: value for name, value in stated.items() if value}
        more = {column: getattr(self, name) for column, name in _FURTHER_COLUMNS.items()}
        more = {column: numbers for column, numbers in more.items() if numbers is not None}
        return frame.assign(value=self.values, error=noise.deviations(self.values), **more)


def from_frame(table: pd.DataFrame) -> Observations:
    """The reverse of `Observations.to_frame`."""
    known = ("series", "time", "value", "error", *_FURTHER_COLUMNS)
    if unknown := [name for name in table if name not in known]:
        raise InputError(
            f"The table has the columns {listing(unknown)}. Read it with "
            "skdsi.io.read_observations(table), and give the result."
        )
    times = table.get("time", [None] * len(table))
    labels = [s if pd.isna(t) else (s, t) for s, t in zip(table["series"], times, strict=True)]
    has_errors = "error" in table and table["error"].notna().any()
    errors = table["error"].to_numpy() if has_errors else None
    stated = {name: table.attrs.get(name) for name in ("units", "time_unit", "basis")}
    stated |= {name: table[at].to_numpy() for at, name in _FURTHER_COLUMNS.items() if at in table}
    return Observations(table["value"].to_numpy(), labels, errors, **stated)


def labels_of(values: Any) -> pd.Index | None:
    """The last axis of a Series or DataFrame, if it names entries and does not just count."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return None
    index = values.axes[-1]
    return index if index.nlevels > 1 or index.dtype.kind not in "iu" else None


def keys_of(labels: Iterable[Any], code_of: Callable[[Any], int]) -> list[Key]:
    """The same for every spelling of an entry, of a series, or of a date."""

    def key(label: Any) -> Key:
        if isinstance(label, tuple) and len(label) == 2:
            return code_of(label[0]), read_time(label[1])[0]
        return (None, read_time(label)[0]) if isinstance(label, date) else (code_of(label), None)

    return list(map(key, labels))


def pair_off(given: Sequence[Key], wanted: Sequence[Key]) -> Array:
    """The position in `given` of each wanted entry, or else of its series or its date, or -1.

    Repeated keys pair off in order.
    """
    if given == wanted:
        return np.arange(len(wanted))
    rows_at: dict[Key, list[int]] = {}
    for at, key in reversed(list(enumerate(given))):
        rows_at.setdefault(key, []).append(at)
    found = (
        rows_at.get((code, time)) or rows_at.get((code, None)) or rows_at.get((None, time), [-1])
        for code, time in wanted
    )
    return np.array([rows.pop() if len(rows) > 1 else rows[0] for rows in found], dtype=np.intp)


def list_entries(observed: Any) -> Any:
    """Return `observed` as a mask, an array of positions, or a list of names and (series, time)."""
    match observed:
        # ("WOPR:P1", 30) is one label, whereas ("head_1", "head_2") is two names.
        case tuple([str(), time]) if not isinstance(time, str) or time[:1].isdigit():
            observed = [observed]
        case str() | int() | np.integer():
            observed = [observed]
        case pd.Series() if observed.dtype == bool and labels_of(observed) is not None:
            observed = observed.index[observed.to_numpy()]
    # A set has no order to pair with the values, and an iterator serves only once.
    if not np.iterable(observed) or isinstance(observed, Set | Iterator):
        raise InputError(f"`observed` must be positions, a mask or labels, not {observed!r}.")
    # Readers give a list of pairs, and a logger's is too long to check one by one.
    if (
        isinstance(observed, list)
        and set(map(type, observed)) == {tuple}
        and set(map(len, observed)) == {2}
    ):
        return list(observed)
    if not (is_array := isinstance(observed, np.ndarray | pd.Series | pd.DataFrame)):
        observed = list(observed)
        is_array = all(isinstance(entry, int | np.integer | np.bool_) for entry in observed)
        is_array |= all(type(row) is list and set(map(type, row)) == {bool} for row in observed)
    if is_array:
        if (array := np.array(observed)).dtype == bool:
            return array
        if array.ndim == 1 and array.dtype.kind in "iu":
            return array.astype(np.intp)
        observed = array.tolist()
    entries = [tuple(entry) if isinstance(entry, list) else entry for entry in observed]
    for entry in entries:
        if not isinstance(entry, Hashable) or (isinstance(entry, tuple) and len(entry) != 2):
            raise InputError(f"The observed label {entry!r} is not a (series, time) pair.")
    return entries
