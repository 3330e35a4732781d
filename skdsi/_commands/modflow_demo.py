"""The demo's aquifer as a groundwater modeller would have it: MODFLOW 6 runs and logger exports.

The numbers come from the dataset's own solver, so MODFLOW need not be installed.
"""

import os
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from skdsi._commands.console import Console
from skdsi._commands.destination import Destination
from skdsi._commands.failures import UsageError
from skdsi._commands.parser import parse
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi.datasets import _aquifer_model as model
from skdsi.datasets._aquifer import _N_PRIORS, _wells
from skdsi.exceptions import InputError

_RUNS, _LOGGERS, _CASINGS, _WELLS = _NAMES = "runs", "loggers", "casings.csv", "wells.csv"
# The first stress period is one steady day, which ends as the aquifer's dates begin.
_START = model.DATES[0] - pd.Timedelta(days=1)
_TIMES = (model.DATES - _START).days.to_numpy(float)
_LENGTHS = np.diff(_TIMES, prepend=0)
_MONTHS_BETWEEN_MAPS, _INACTIVE, _TOP = 6, 1e30, 40.0
_SOUTH_WEST = model.NORTH_WEST[0], model.NORTH_WEST[1] - model.SHAPE[0] * model.CELL
_LOGGED = pd.date_range("2020-01-01", "2023-01-01")
_LOGGER_ERROR = 0.05
_GAP = "MW7", slice("2021-06-10", "2021-09-20")


def write_modflow_demo(args: Namespace, console: Console) -> None:
    _refuse_other_flags(args)
    for path in (args.output / name for name in _NAMES):
        if os.path.lexists(path):
            raise InputError(f"{path} already exists, and may be your own. Choose another -o.")
    destination = Destination(args.output, _NAMES, overwrite=False)
    with destination.drafting() as draft, console.stage("Simulating the aquifer"):
        # The seed is that of load_aquifer, whose runs and truth these are.
        rng, stresses, shared = np.random.RandomState(1), model.monthly_stresses(), _grid_files()
        with threadpool_limits(1):
            draws = [model.draw_aquifer(rng) for _ in range(_N_PRIORS + 1)]
            for number, aquifer in enumerate(draws[:-1]):
                heads = model.simulate(aquifer, stresses)
                _write_run(draft / _RUNS / f"run_{number}", heads, shared)
            _write_loggers(draft, _at_wells(model.simulate(draws[-1], stresses)), rng)
        _wells()[["x", "y"]].to_csv(draft / _WELLS)
    console.summarise(
        f"Wrote {_N_PRIORS} runs in MODFLOW 6's formats. skdsi's own solver made their numbers.",
        f"Wrote to {args.output}: {', '.join(_NAMES)}",
    )


def _refuse_other_flags(args: Namespace) -> None:
    plain = vars(parse(["demo", "-o", "demo", "--modflow"]))
    harmless = {"output": args.output, "quiet": args.quiet, "jobs": args.jobs}
    harmless |= {"case": args.case and "aquifer"}
    for name, expected in (plain | harmless).items():
        if vars(args)[name] != expected:
            flag = name.replace("_", "-")
            raise UsageError(
                f"--modflow only writes the aquifer's input files. Leave out --{flag}."
            )


def _at_wells(heads: Array) -> pd.DataFrame:
    rows, columns = np.transpose(list(model.MONITORING_WELLS.values())) - 1
    return pd.DataFrame(heads[:, rows, columns], model.DATES, list(model.MONITORING_WELLS))


def _write_run(folder: Path, heads: Array, grid_files: dict[str, bytes]) -> None:
    header = require("flopy.utils", "Writing MODFLOW files").BinaryHeader.create
    folder.mkdir(parents=True)
    for name, content in grid_files.items():
        (folder / name).write_bytes(content)
    _at_wells(heads).set_axis(_TIMES).to_csv(folder / "heads.csv", index_label="time")
    place = {"text": "head", "nrow": model.SHAPE[0], "ncol": model.SHAPE[1], "ilay": 1}
    with (folder / "valley.hds").open("wb") as file:
        for at in range(0, len(heads), _MONTHS_BETWEEN_MAPS):
            time = {"kstp": 1, "kper": at + 1, "pertim": _LENGTHS[at], "totim": _TIMES[at]}
            file.write(header("head", "double", **place, **time).tobytes())
            file.write(np.nan_to_num(heads[at], nan=_INACTIVE).astype("<f8").tobytes())


def _grid_files() -> dict[str, bytes]:
    """What all runs share. The two input files state the start and the units."""
    timing = _blocks(
        OPTIONS=["TIME_UNITS days", f"START_DATE_TIME {_START:%Y-%m-%d}"],
        DIMENSIONS=[f"NPER {len(_LENGTHS)}"],
        PERIODDATA=[f"{length:g} 1 1" for length in _LENGTHS],
    )
    sizes = {"DELR": model.CELL, "DELC": model.CELL, "TOP": _TOP, "BOTM": _TOP - model.THICKNESS}
    grid = _blocks(
        OPTIONS=["LENGTH_UNITS meters", f"XORIGIN {_SOUTH_WEST[0]}", f"YORIGIN {_SOUTH_WEST[1]}"],
        DIMENSIONS=["NLAY 1", f"NROW {model.SHAPE[0]}", f"NCOL {model.SHAPE[1]}"],
        GRIDDATA=[
            *(line for name, size in sizes.items() for line in (name, f"CONSTANT {size}")),
            *("IDOMAIN", "INTERNAL"),
            *(" ".join(map(str, row)) for row in model.ACTIVE.astype(int)),
        ],
    )
    return {"valley.tdis": timing, "valley.dis": grid, "valley.dis.grb": _binary_grid()}


def _blocks(**blocks: list[str]) -> bytes:
    lines = (
        line for name, own in blocks.items() for line in (f"BEGIN {name}", *own, f"END {name}")
    )
    return "".join(f"{line}\n" for line in lines).encode()


def _binary_grid() -> bytes:
    """flopy can copy such a file, but cannot make one."""
    (n_rows, n_columns), active = model.SHAPE, model.ACTIVE
    numbers = np.pad(np.arange(1, active.size + 1).reshape(model.SHAPE) * active, 1)
    # Each cell lists itself, and then its active neighbours in rising order.
    around = [numbers[1:-1, 1:-1], numbers[:-2, 1:-1], numbers[1:-1, :-2]]
    links = np.stack([*around, numbers[1:-1, 2:], numbers[2:, 1:-1]], -1) * active[..., None]
    records = {
        **{"NCELLS": active.size, "NLAY": 1, "NROW": n_rows, "NCOL": n_columns},
        "NJA": np.count_nonzero(links),
        **{"XORIGIN": _SOUTH_WEST[0], "YORIGIN": _SOUTH_WEST[1], "ANGROT": 0.0},
        "DELR": np.full(n_columns, model.CELL),
        "DELC": np.full(n_rows, model.CELL),
        "TOP": np.full(active.size, _TOP),
        "BOTM": np.full(active.size, _TOP - model.THICKNESS),
        "IA": np.r_[0, np.count_nonzero(links, axis=-1).cumsum()] + 1,
        "JA": links[links > 0],
        "IDOMAIN": active.ravel(),
        "ICELLTYPE": np.zeros(active.size, int),
    }
    opening = "GRID DIS", "VERSION 1", f"NTXT {len(records)}", "LENTXT 100"
    text, data = "".join(f"{line:49}\n" for line in opening), b""
    for name, record in records.items():
        values = np.asarray(record)
        kind, dtype = ("DOUBLE", "<f8") if values.dtype.kind == "f" else ("INTEGER", "<i4")
        shape = f"1 {values.size}" if values.ndim else f"0 # {record}"
        text += f"{name} {kind} NDIM {shape}".ljust(99) + "\n"
        data += values.astype(dtype).tobytes()
    return text.encode() + data


def _write_loggers(folder: Path, monthly: pd.DataFrame, rng: np.random.RandomState) -> None:
    """Daily depths to water in the layout of a Solinst export, and the tops of the casings."""
    heads = monthly.resample("D").interpolate().loc[_LOGGED]
    tops = (heads.max() + rng.uniform(2, 6, heads.shape[1])).round(2)
    tops.rename("Top of casing (m)").to_csv(folder / _CASINGS, index_label="Well")
    (folder / _LOGGERS).mkdir()
    for serial, well in enumerate(heads, 2_100_001):
        depths = tops[well] - heads[well] + rng.normal(0, _LOGGER_ERROR, len(heads))
        table = pd.DataFrame({"Time": "12:00:00 am", "ms": 0, "LEVEL": depths})
        table["TEMPERATURE"] = rng.normal(10.4, 0.02, len(table))
        if well == _GAP[0]:
            table = table.drop(table.loc[_GAP[1]].index)
        above = ["Serial_number:", serial, "Project ID:", "Valley", "Location:", well]
        above += ["LEVEL", "UNIT: m", "Offset: 0.000000 m", "TEMPERATURE", "UNIT: °C"]
        rows = table.round(3).to_csv(
            index_label="Date", date_format="%Y/%m/%d", lineterminator="\n"
        )
        text = "".join(f"{line}\n" for line in above) + rows
        (folder / _LOGGERS / f"{well}.csv").write_text(text, encoding="utf-8")
