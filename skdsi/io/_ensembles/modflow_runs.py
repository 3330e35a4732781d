"""The tables that MODFLOW 6's OBS package wrote, in a folder of runs."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from skdsi.io._assembly.runs import settle_incomplete
from skdsi.io._files import peek_text
from skdsi.io._grids import modflow
from skdsi.io._grids.discovery import Source
from skdsi.io._grids.modflow_model import stated_times
from skdsi.io._summary.discovery import choose_iteration, natural_order


def model_times(found: Source) -> dict[str, Any]:
    """MODFLOW's tables count time as its heads do, but only the model says from when."""
    return stated_times(found.files[modflow][0]) if modflow in found.files else {}


def observation_output(
    found: Source, iteration: Any, incomplete: str, without: Collection[Path] = ()
) -> tuple[list[Path], dict[str, str]]:
    """The tables in each run's folder, or in one within it, and the runs that are left out."""
    if modflow not in found.files:
        return [], {}
    homes = set(map(_home_of, choose_iteration(found.files[modflow], iteration, found.where)))
    tables = {home: list[Path]() for home in sorted(homes, key=lambda h: natural_order(str(h)))}
    for folder in found.folders:
        if home := next((each for each in (folder, *folder.parents) if each in homes), None):
            paths = sorted(folder.glob("*.csv"), key=lambda path: natural_order(path.name))
            tables[home] += [p for p in paths if _is_output(p) and p.resolve() not in without]
    if not any(tables.values()):
        return [], {}
    faults = {str(run): "has no observation output" for run in tables if not tables[run]}
    dropped = settle_incomplete(faults, set(), incomplete, len(tables))
    return [path for own in tables.values() for path in own], dropped


def _is_output(path: Path) -> bool:
    headings = peek_text(path).partition("\n")[0]
    is_budget = "TOTAL_IN" in headings
    return headings.startswith("time,") and not is_budget


def _home_of(heads: Path) -> Path:
    return next((at for at in heads.parents[:2] if (at / "mfsim.nam").is_file()), heads.parent)
