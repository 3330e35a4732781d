"""A whole ensemble at the times that the user asks for."""

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import describe_time
from skdsi._support.checks import require_memory
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import entry_columns
from skdsi.io._assembly.observed import with_observed
from skdsi.io._assembly.time_axis import TimeAxis, from_clock, to_clock
from skdsi.io._options import Options


def resample_frame(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Take each series to those of the chosen times that lie within its own span."""
    if frame.columns.nlevels == 1:
        raise InputError(
            f"The ensemble has no times. Leave out {option('dates')} and {option('frequency')}."
        )
    series, times = (frame.columns.get_level_values(level).to_numpy() for level in (0, 1))
    timed, dated = ~pd.isna(times), times.dtype.kind == "M"
    clock, matrix = to_clock(times), frame.to_numpy()
    first, last = clock[timed].min(), clock[timed].max()
    known = frame.attrs.get("start")
    start = float(to_clock(np.array(known, dtype="datetime64[s]"))) if known else None
    axis = TimeAxis(dated, first if dated else 0.0, start, frame.attrs.get("time_unit"))
    if options.dates is None:
        wanted = axis.regular(options.frequency, first, last, options.start is not None)
    else:
        wanted = axis.chosen(options.dates, options.dayfirst)
    axis.check_span(wanted, first, last)
    if (given := options.observations) is not None:
        steps = np.unique(clock[timed])
        wanted = with_observed(axis, wanted, steps, steps, given, -np.inf)

    blocks, names, labels = [matrix[:, ~timed]], list(series[~timed]), [times[~timed]]
    groups = pd.Series(np.flatnonzero(timed)).groupby(series[timed], sort=False)
    require_memory(16.0 * len(matrix) * len(wanted) * len(groups), "The resampled ensemble")
    for name, group in groups:
        columns = group.to_numpy()[np.argsort(clock[group])]
        if not len(own := wanted[axis.within(wanted, clock[columns[0]], clock[columns[-1]])]):
            span = " to ".join(map(describe_time, times[columns[[0, -1]]]))
            raise InputError(
                f"{name} runs from {span}, and has none of the chosen times. "
                f"Choose other times, or leave it out with {option('series')}."
            )
        kinds = np.full(len(matrix), series_kind(name))
        blocks.append(axis.resample(clock[columns], matrix[:, columns].T, kinds, own).T)
        names += [name] * len(own)
        labels.append(from_clock(own, dated))
    entries = entry_columns(names, np.concatenate(labels))
    result = pd.DataFrame(np.hstack(blocks), frame.index, entries, copy=False)
    result.attrs = frame.attrs
    return result
