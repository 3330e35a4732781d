"""One unit for each series, and one for the times that count."""

from dataclasses import replace

import numpy as np

from skdsi._data.ensembles.units import is_stated, require_conversion, require_rescaling
from skdsi._support.messages import option
from skdsi.io._observations.meaning.understood import Understood, first_rows, for_each, group_codes


def in_one_time_unit(files: list[Understood]) -> list[Understood]:
    """Each file with its counts in the first unit of time that any of them states."""
    wanted = next(filter(None, (readings.time_unit for readings in files)), None)
    return [each if each.time_unit == wanted else _counting(each, wanted) for each in files]


def _counting(readings: Understood, wanted: str | None) -> Understood:
    seconds, is_date = readings.clock
    if not (is_count := ~is_date & ~np.isnan(seconds)).any():
        return readings
    if readings.time_unit is None:
        text = f"the times state no unit, and are taken to be in {wanted}, as in another file."
        readings.note("time-unit-assumed", is_count, text)
    what, times = f"{readings.place(is_count.argmax())}: the time", readings.times.copy()
    times[is_count] *= require_conversion(readings.time_unit, wanted, what, "in another file")
    return replace(readings, times=times, time_unit=wanted)


def in_one_unit(readings: Understood) -> Understood:
    """Each series in the first unit that it has. A row that states none is taken to be in that."""
    series, units = readings.series, readings.units
    rows, first = first_rows(codes := group_codes(series, units)), dict[str, str]()
    cure = f"state the right unit with {option('units')}, or keep the series apart"
    rescalings = []
    for row, name, unit in zip(rows, series[rows], units[rows], strict=True):
        wanted = first.setdefault(name, unit) if is_stated(unit) else None
        what = f"{readings.place(row)}: {name}"
        rescalings.append(require_rescaling(unit, wanted, what, "in another row", cure))
    if len(rows) == len(set(series[rows])):
        return readings
    wanted_units = np.array([first.get(name, "") for name in series[rows]], object)[codes]
    has_unit = for_each(is_stated, units, dtype=bool)
    in_file = group_codes(readings.files, series)
    readings.note(
        "unit-assumed",
        ~np.isin(in_file, in_file[has_unit]) & (wanted_units != ""),
        "no unit is stated for {series}, so that of another file is assumed. If it is another, "
        "write it in the heading.",
    )
    return readings.scaled(*np.array(rescalings)[codes].T, units=wanted_units)
