"""Whether the members have the same grid."""

from collections import Counter

import numpy as np

from skdsi._support.messages import counted, listing
from skdsi.exceptions import InputError
from skdsi.io._grids.output import Output, Plan

# In widths of a cell: how far it may lie from the same cell of another member, and unremarked.
_MOST_SHIFT, _NOTED_SHIFT = 0.5, 0.01


def describe(output: Output) -> str:
    parts = [counted(size, dim) for dim, size in output.sizes.items()]
    if layers := output.layers:
        is_all = layers[-1] == len(layers)
        parts.insert(0, counted(len(layers), "layer") if is_all else f"layers {layers}")
    return " by ".join(parts) + (" and no times" if output.times is None else "")


def of_usual_grid(outputs: dict[str, Output], faults: dict[str, str]) -> dict[str, Output]:
    """Refuse a member with another grid or unit. One whose file is cut only gets a fault."""
    grids = {name: describe(output) for name, output in outputs.items()}
    n_times = {name: 0 if each.times is None else len(each.times) for name, each in outputs.items()}
    sound = [name for name in outputs if name not in faults] or list(outputs)
    votes = Counter(grids[name] for name in sound)
    alike = max(sound, key=lambda name: (min(n_times[name], 2), votes[grids[name]]))
    for name, output in outputs.items():
        if grids[name] == grids[alike] or name in faults:
            continue
        # A run that stops before its first time is whole leaves files that look whole.
        has_stopped = not n_times[name] or (output.layers and n_times[name] == 1 < n_times[alike])
        if output.sizes != outputs[alike].sizes or not (has_stopped and n_times[alike]):
            raise InputError(
                f"The grids differ: run {name} has {grids[name]}, and run {alike} has "
                f"{grids[alike]}. Read the runs of one grid."
            )
        faults[name] = f"stops in its first time, with {grids[name]}"
    units = {outputs[name].attrs.get("units"): name for name in sound}
    if len(units.keys() - {None}) > 1:
        each = listing(f"run {name} in {unit}" for unit, name in units.items() if unit)
        raise InputError(f"The units differ: {each}. Read the runs of one unit system.")
    return {name: output for name, output in outputs.items() if grids[name] == grids[alike]}


def checked_plan(output: Output) -> Plan | None:
    if (plan := output.plan()) is None:
        return None
    if plan.x.shape != tuple(output.sizes.values()):
        size = " by ".join(map(str, plan.x.shape))
        raise InputError(
            f"The grid has {size} cells, but the values {describe(output)}. Name their own grid."
        )
    if not np.isfinite([plan.x, plan.y]).all():
        raise InputError("The grid has cells without a position. Write it again.")
    return plan


def compare_places(plan: Plan, name: str, first: Plan, first_name: str) -> list[str]:
    """Refuse a grid that lies elsewhere, and give a note for one that is a little off."""
    if not (shift := np.hypot(plan.x - first.x, plan.y - first.y).max()):
        return []
    area = first.area()
    width = np.sqrt(
        np.ptp(first.x) * np.ptp(first.y) / first.x.size if area is None else area.mean()
    )
    if not shift <= _MOST_SHIFT * width:
        raise InputError(
            f"The grids differ: cells of run {name} lie up to {shift:.4g} from those of run "
            f"{first_name}. Read the runs of one grid."
        )
    note = f"has cells a little off those of run {first_name}, whose positions are used"
    return [note] if shift > _NOTED_SHIFT * width else []
