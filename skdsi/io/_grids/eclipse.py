"""The properties in an Eclipse or OPM case's INIT file, and the states in its restart files."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError
from skdsi.io._grids.eclipse_files import Entry, Grid, Section, index
from skdsi.io._grids.output import Output, Plan, Request, current_steps
from skdsi.io._summary.discovery import find_result_files, suffixes_beside

# A run that has only a summary is a member without maps. An EGRID alone may be a model's input.
SUFFIXES = re.compile(r"\.(f?unrst|[xf]\d{4}|f?init|f?smspec)", re.IGNORECASE)
_RESTARTS = re.compile(r"(?i)(unrst)|x\d{4}"), re.compile(r"(?i)(funrst)|f\d{4}")
# These may have as many items as there are cells, by chance.
_NOT_OF_CELLS = re.compile(r"[ISXZ](WEL|GRP|CON|SEG|AAQ|CAQ)|.*HEAD|TAB.*|CON|OPM_.*|SEQNUM")
# In the systems METRIC, FIELD, LAB and PVT-M.
_UNITS = {
    r"PRESSURE|PBUB|PDEW|PCO[WG]": ("BARSA", "PSIA", "ATMA", "ATMA"),
    r"PERM[XYZ]": ("mD",) * 4,
    r"R?PORV": ("RM3", "RB", "RCC", "RM3"),
    r"DEPTH|TOPS|D[XYZ]": ("m", "ft", "cm", "m"),
    r"RS": ("SM3/SM3", "MSCF/STB", "SCC/SCC", "SM3/SM3"),
    r"RV": ("SM3/SM3", "STB/MSCF", "SCC/SCC", "SM3/SM3"),
    r"TEMP": ("C", "F", "C", "C"),
}
# Places in INTEHEAD, counted from 0.
_SYSTEM, _N_ACTIVE, _PHASES, _N_WELLS = 2, 11, 14, 16
_SHAPE, _DATE, _TIME_OF_DAY = [10, 9, 8], [66, 65, 64], [206, 207, 410]
_OIL, _OTHER_PHASES, _LAB = 1, {"SWAT": 2, "SGAS": 4}, 3


def _beside(case: Path, *suffixes: str) -> Path | None:
    there = {suffix.upper(): suffix for suffix in suffixes_beside(case)}
    return next((case.with_suffix(f".{there[each]}") for each in suffixes if each in there), None)


def read(case: Path, request: Request) -> list[Output]:
    """`case` is any file of it."""
    reports, damage, notes = _reports(case)
    properties, is_cut = Section(), False
    if init := _beside(case, "INIT", "FINIT"):
        (properties, *_), is_cut = index(init)
    if not reports and "INTEHEAD" not in properties:
        if damage or init:
            raise InputError(f"{case.stem} is cut before its first report. Run it again.")
        return []
    grid = Grid(request.grid or _beside(case, "EGRID", "FEGRID") or case.with_suffix(".EGRID"))
    if "LGR" in grid.arrays:
        notes.append(
            "has local grid refinements, which are not supported: their host cells are read"
        )
    heads = [report["INTEHEAD"].read() for report in reports]
    head = heads[-1] if heads else properties["INTEHEAD"].read()
    output = partial(
        Output,
        sizes={"row": grid.shape[1], "column": grid.shape[2]},
        layers=list(range(1, grid.shape[0] + 1)),
        dtype=np.float32,
        plan=grid.plan,
        wells=partial(_well_heads, reports[-1] if reports else {}),
        notes=notes,
    )
    outputs = {}
    for name in _of_cells(properties, head[_N_ACTIVE], grid):
        outputs[name] = output(
            name,
            times=None,
            read=partial(_values, grid, properties, [properties], name),
            attrs=_unit(name, head),
            damage="has an INIT file that is cut or damaged" if is_cut else "",
        )
    if reports:
        dates = np.array([_date(each) for each in heads], dtype="datetime64[s]")
        elapsed = reports[0]["DOUBHEAD"].read()[0] * (60 if head[_SYSTEM] == _LAB else 1440)
        start = dates[0].astype("datetime64[m]") - np.timedelta64(round(elapsed), "m")
        steps = current_steps(dates.astype(np.int64), notes)
        held = {at: _of_cells(reports[at], head[_N_ACTIVE], grid) for at in steps}
        others = {name for name, bit in _OTHER_PHASES.items() if head[_PHASES] & bit}
        for names in held.values():
            if head[_PHASES] & _OIL and others and others <= set(names):
                names.append("SOIL")
        for name in dict.fromkeys(name for names in held.values() for name in names):
            own = [at for at in steps if name in held[at]]
            outputs[name] = output(
                name,
                times=dates[own],
                read=partial(_values, grid, properties, [reports[at] for at in own], name),
                attrs=_unit(name, head) | {"start": f"{start}:00".removesuffix("T00:00:00")},
                damage=damage,
            )
    return list(outputs.values())


def _reports(case: Path) -> tuple[list[Section], str, list[str]]:
    """The whole reports, up to the first that is not; what is wrong then; and notes."""
    spec = _beside(case, "SMSPEC", "FSMSPEC") or case
    found = [find_result_files(spec, 0, pattern) for pattern in _RESTARTS]
    files, notes = max(found, key=lambda each: each[0][-1].stat().st_mtime if each[0] else -np.inf)
    reports: list[Section] = []
    for file in files:
        sections, is_cut = index(file)
        for section in sections:
            if not {"INTEHEAD", "DOUBHEAD", "ENDSOL"} <= section.keys():
                is_cut = True
                break
            reports.append(section)
        if is_cut:
            return reports, "is cut in mid-record or damaged", notes
    return reports, "", notes


def _date(head: Array) -> datetime:
    year, month, day = head[_DATE]
    hour, minute, microseconds = head[_TIME_OF_DAY] if len(head) > _TIME_OF_DAY[-1] else (0, 0, 0)
    return datetime(year, month, day, hour, minute, microseconds // 10**6)


def _unit(name: str, head: Array) -> dict[str, str]:
    units = next((each for pattern, each in _UNITS.items() if re.fullmatch(pattern, name)), ())
    return {"units": units[head[_SYSTEM] - 1]} if 1 <= head[_SYSTEM] <= len(units) else {}


def _of_cells(section: Section, n_active: int, grid: Grid) -> list[str]:
    return [
        name
        for name, entry in section.items()
        if entry.kind in (b"REAL", b"DOUB", b"INTE")
        and entry.length in (n_active, np.prod(grid.shape))
        and not _NOT_OF_CELLS.fullmatch(name)
    ]


def _values(
    grid: Grid,
    properties: Section,
    sections: list[Section],
    name: str,
    steps: Sequence[int],
    layers: Sequence[int],
) -> Iterator[Array]:
    active = grid.active()
    # As many cells may still be other cells. PORV has a value for each, and tells.
    volumes: Entry | None = properties.get("PORV")
    fits = not volumes or volumes.length != active.size or not volumes.read()[~active.ravel()].any()
    for section in (sections[step] for step in steps):
        head = section["INTEHEAD"].read()
        if not fits or (*head[_SHAPE], head[_N_ACTIVE]) != (*grid.shape, active.sum()):
            raise InputError(
                f"The {active.sum():,} active cells of its EGRID are not the {head[_N_ACTIVE]:,} "
                "that its results have. Use the EGRID that the same run wrote."
            )
        if name in section:
            values = section[name].read()
        else:
            others = (section[other].read() for other in _OTHER_PHASES if other in section)
            values = np.clip(1 - sum(others), 0, 1)
        block = np.full(grid.shape, np.nan, dtype=np.float32)
        block[active] = values[active.ravel()] if values.size == active.size else values
        yield block[list(layers)]


def _well_heads(report: Section, plan: Plan) -> dict[str, tuple[float, float]]:
    if not {"IWEL", "ZWEL"} <= report.keys():
        return {}
    head, words, numbers = report["INTEHEAD"].read(), report["ZWEL"].words(), report["IWEL"].read()
    wells = {}
    for at in range(head[_N_WELLS]):
        i, j = numbers[at * head[24] :][:2] - 1
        if 0 <= j < plan.x.shape[0] and 0 <= i < plan.x.shape[1]:
            wells[words[at * head[27]]] = float(plan.x[j, i]), float(plan.y[j, i])
    return wells
