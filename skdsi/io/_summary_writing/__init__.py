"""Writing a forecast as a simulator would, for ResInsight and Webviz."""

import os
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.moments import check_levels, column_percentiles
from skdsi._results.posterior import Posterior
from skdsi._support.findings import warns
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._files import drafting_folder
from skdsi.io._parameters import write_parameters
from skdsi.io._summary_writing.arrow import ArrowWriter
from skdsi.io._summary_writing.smspec import SmspecWriter
from skdsi.io._summary_writing.steps import Steps
from skdsi.io._summary_writing.vectors import vectors_of
from skdsi.io._writing import ensemble_values, refusing_broken_text, write_table

_WRITERS: dict[Any, type[SmspecWriter | ArrowWriter]] = {
    "smspec": SmspecWriter,
    "arrow": ArrowWriter,
}
_VECTORS = "vectors.csv"
_OUR_FILES = re.compile(
    rf"{_VECTORS}|(percentiles/P[\d.e-]+|samples/realization-\d+/iter-0/[a-z/]*"
    r"(FORECAST-\d+|parameters))\.(SMSPEC|UNSMRY|arrow|txt)"
)


@warns
def write_summary(
    posterior: Posterior | pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    formats: str | Sequence[str] = "smspec",
    levels: Sequence[float] = (10, 50, 90),
    n_samples: int | None = None,
    start: Any = None,
    overwrite: bool = False,
) -> None:
    """Write the percentiles and the samples as summary files, for ResInsight or Webviz.

    The folder appears only once it is complete. It gets ``percentiles/P10.SMSPEC`` and so on, the
    samples in FMU's layout under ``samples/realization-N/iter-0``, and ``vectors.csv``, which lists
    the summary vector that each series became. See :doc:`/handover`.

    Parameters
    ----------
    posterior : Posterior or DataFrame
        Or any ensemble with ``(series, time)`` columns.
    path : path
        The folder.
    formats : {"smspec", "arrow"} or list of them, default="smspec"
        ``"smspec"`` gives SMSPEC and UNSMRY files. ``"arrow"`` gives Arrow files as res2df writes
        them, in each sample's ``share/results/unsmry``.
    levels : sequence of float, default=(10, 50, 90)
        The percentiles, which are of all the samples. P10 is the low value.
    n_samples : int, optional
        Write only this many samples, from the first on. With 0, only the percentiles are written.
    start : date, optional
        The date of time 0, if the times are numbers and the ensemble does not know it.
    overwrite : bool, default=False
        Whether to replace a folder that holds nothing but such files.

    Raises
    ------
    InputError
        If the folder is in use or cannot be written, or the ensemble has no times.

    See Also
    --------
    read_ensemble, write_ensemble, write_workbook

    Examples
    --------
    >>> import tempfile
    >>> from skdsi.datasets import load_anticline
    >>> from skdsi.io import read_ensemble, write_summary
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_summary(load_anticline().priors, folder, n_samples=0)
    ...     list(read_ensemble(f"{folder}/percentiles").index)
    ['P10', 'P50', 'P90']
    """
    names = list(formats) if isinstance(formats, list | tuple) else [formats]
    if not names or not all(isinstance(name, str) and name in _WRITERS for name in names):
        choices = option("formats", list(_WRITERS))
        raise InputError(f"{excerpt(formats)} is no format. Use one or both of {choices}.")
    if n_samples is not None and not (isinstance(n_samples, Integral) and n_samples >= 0):
        raise InputError(f"n_samples must be a whole number, 0 or more, not {n_samples!r}.")
    frame = posterior.to_frame() if isinstance(posterior, Posterior) else posterior
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("Give a Posterior, or a DataFrame with a row for each run.")
    values, wanted = ensemble_values(frame), check_levels(levels)
    steps = Steps(Layout.of(frame, frame.shape), start)
    numbers = _realization_numbers(frame.index)[:n_samples]
    with refusing_broken_text(), _drafting_folder(Path(os.path.expanduser(path)), overwrite) as new:
        writers = [_WRITERS[name](steps) for name in dict.fromkeys(names)]
        if isinstance(posterior, Posterior) and posterior._parameters is not None and len(numbers):
            parameters = posterior.parameters.iloc[: len(numbers)].reset_index(drop=True)
            parameters.attrs = {}
            write_parameters(parameters, new / "samples", layout="fmu")

        def write(run: np.ndarray, folder: Path, name: str, in_fmu: bool) -> None:
            table = steps.table(run)
            for writer in writers:
                home = folder / writer.FOLDER if in_fmu else folder
                home.mkdir(parents=True, exist_ok=True)
                writer.write(table, home / name)

        for level, run in zip(wanted, column_percentiles(values, wanted), strict=True):
            write(run, new / "percentiles", f"P{level:g}", in_fmu=False)
        for number, run in zip(numbers, values, strict=False):
            folder = new / "samples" / f"realization-{number}" / "iter-0"
            write(run, folder, f"FORECAST-{number}", in_fmu=True)
        vectors = {"series": steps.series, "unit": steps.units}
        if "smspec" in names:
            vectors["vector"] = [vector.key for vector in vectors_of(steps.series)]
        write_table(pd.DataFrame(vectors), new / _VECTORS)


def _realization_numbers(members: pd.Index) -> list[int]:
    is_numbered = members.dtype.kind in "iu" and members.is_unique and members.min() >= 0
    return list(members) if is_numbered else list(range(len(members)))


def holds_only_summaries(folder: Path) -> bool:
    """Whether `write_summary` wrote all of it. A simulator's own cases are never replaced."""
    files = (each.relative_to(folder).as_posix() for each in folder.rglob("*") if not each.is_dir())
    return (folder / _VECTORS).is_file() and all(map(_OUR_FILES.fullmatch, files))


def _drafting_folder(path: Path, overwrite: bool) -> AbstractContextManager[Path]:
    """Give an empty folder, which takes the place of `path` if the block ends without an error."""

    def check_free() -> None:
        if os.path.lexists(path) and not (path.is_dir() and not any(path.iterdir())):
            if not holds_only_summaries(path):
                raise InputError(f"{path} already exists, with other contents. Name a new folder.")
            if not overwrite:
                again = option("overwrite", True)
                raise InputError(f"{path} already exists. Choose another name, or use {again}.")

    return drafting_folder(path, check_free)
