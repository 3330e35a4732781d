"""Putting the members' outputs into one labelled array, and settling those that fall short."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi._support.findings import notify
from skdsi._support.messages import listing, option
from skdsi._support.progress import counting
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import member_index
from skdsi.io._assembly.runs import settle_incomplete
from skdsi.io._grids.agreement import checked_plan, compare_places, of_usual_grid
from skdsi.io._grids.discovery import Members, blaming
from skdsi.io._grids.output import Output, Plan, Remark
from skdsi.io._grids.selection import Times, choose_layers
from skdsi.io._grids.store import Store
from skdsi.io._options import Options

_MOST_NOTES = 10


class Stack:
    """The members of one map. Each step may add to their `faults`."""

    def __init__(self, members: Members, options: Options) -> None:
        self.paths = {name: path for name, (path, _) in members.items()}
        outputs = {name: each for name, (_, each) in members.items() if isinstance(each, Output)}
        self.faults = {name: each for name, (_, each) in members.items() if isinstance(each, str)}
        self.faults |= {name: each.damage for name, each in outputs.items() if each.damage}
        self.outputs, self.options = of_usual_grid(outputs, self.faults), options
        self.sound = [name for name in self.outputs if name not in self.faults] or [*self.outputs]
        self.example = self.outputs[self.sound[0]]
        self.coords: dict[str, Any] = {}
        self.attrs: dict[str, Any] = (
            {"units": unit} if (unit := self.example.attrs.get("units")) else {}
        )
        self.steps = {name: [0] for name in self.outputs}
        self.layers, self.is_drawdown, self.can_hold = [0], False, set[str]()
        self.plan: Plan | None = None
        self.plan_of = ""

    def select(self, times: Any, layers: Any, since: Any) -> None:
        """With `since`, the values become their fall since that time."""
        example = self.example
        self.layers = choose_layers(example.layers, layers, example.quantity)
        if example.times is not None:
            self._select_times(times, since)
        elif times is not None or since is not None:
            cure = "Drawdown needs two times" if times is None else f"Leave out {option('times')}"
            raise InputError(f"{example.quantity} has no times in these files. {cure}.")
        if example.layers is not None:
            self.coords["layer"] = np.array(example.layers)[self.layers]
        self.coords |= {dim: np.arange(1, size + 1) for dim, size in example.sizes.items()}

    def _select_times(self, times: Any, since: Any) -> None:
        clocks = Times.of(self.outputs, self.sound, self.options)
        needed = wanted = clocks.choose(times)
        if since is not None:
            self.is_drawdown, origin = True, clocks.choose([since], "since")
            self.attrs["since"] = clocks.axis.spell(origin[0])
            if times is None:
                wanted = wanted[wanted > origin]
            if not (wanted != origin).any():
                raise InputError(
                    f"Drawdown counts from the heads at {self.attrs['since']}, so it needs a later "
                    "time. Save the heads of a first, steady period as well as later ones."
                )
            needed = np.r_[origin, wanted]
        for name, clock in clocks.clocks.items():
            steps = clocks.find(name, needed)
            if fault := clocks.fault(name, needed):
                self.faults[name] = " and ".join(filter(None, [self.faults.get(name), fault]))
            if ((steps >= 0) | (needed > clock[-1])).all():
                self.can_hold.add(name)
            self.steps[name] = np.where(steps < 0, clocks.steps[name][-1], steps).tolist()
        self.coords["time"] = clocks.labels(wanted)
        self.attrs |= clocks.attrs

    def read(self, name: str, cache: Path | None) -> Any:
        if self.options.incomplete == "raise":
            self._settle()
        shape = (len(self.paths), *map(len, self.coords.values()))
        values = self.example.whole
        if values is not None and values.shape == shape and not (cache or self.is_drawdown):
            self.plan, dropped = checked_plan(self.example), dict[str, str]()
        else:
            values, dropped = self._stream(shape, cache)
        kept = [member for member in self.outputs if member not in dropped]
        self._pass_on_notes(kept)
        return self._labelled(values, name, kept, dropped)

    def _stream(self, shape: tuple[int, ...], cache: Path | None) -> tuple[Array, dict[str, str]]:
        dtype = np.result_type(*{each.dtype for each in self.outputs.values()})
        with (
            Store(shape, dtype, cache) as store,
            counting("Reading maps", len(self.outputs), "run", self.options.progress) as count,
        ):
            for done, member in enumerate(self.outputs, 1):
                if self._is_kept(member):
                    store.write(self._blocks(member))
                if self._is_kept(member):
                    store.keep()
                count(done, "")
            dropped = self._settle()
            return store.finish(), dropped

    def _blocks(self, name: str) -> Iterator[Array]:
        """The member's values, time by time. If they cannot be read, it gets a fault."""

        def blame(fault: str) -> None:
            self.faults[name] = fault
            self.can_hold.discard(name)

        output, plan, wells = self.outputs[name], None, {}
        with blaming(self.paths[name], blame):
            if self.paths[name] != self.paths.get(self.plan_of):
                plan = checked_plan(output)
            if plan and not self.plan:
                wells = output.wells(plan)
            blocks = output.read(self.steps[name], self.layers)
            first = next(blocks) if self.is_drawdown else None
            if first is not None:
                # A cell that is dry to begin with has no drawdown.
                first[np.isinf(first)] = np.nan
            for block in blocks:
                yield block if first is None else first - block
        if plan and self._is_kept(name):
            if self.plan:
                output.notes += compare_places(plan, name, self.plan, self.plan_of)
            else:
                self.plan, self.plan_of = plan, name
                self.attrs |= {"wells": wells} if wells else {}

    def _is_kept(self, name: str) -> bool:
        is_held = self.options.incomplete == "shut-in" and name in self.can_hold
        return is_held or name not in self.faults

    def _settle(self) -> dict[str, str]:
        faults = {name: self.faults[name] for name in self.paths if name in self.faults}
        can_hold = self.can_hold & set(faults)
        # To leave them out is no cure if that leaves none.
        is_hopeless = len(faults) == len(self.paths) and not can_hold
        policy = "drop" if is_hopeless else self.options.incomplete
        return settle_incomplete(faults, can_hold, policy, len(self.paths))

    def _pass_on_notes(self, kept: list[str]) -> None:
        members = defaultdict(list)
        for name in kept:
            for note in dict.fromkeys(self.outputs[name].notes):
                members[note].append(name)
        for note, (first, *others) in list(members.items())[:_MOST_NOTES]:
            also = f" The same is true of {listing(others)}." if others else ""
            text = f"Run {first} {note}.{also}"
            notify("doubtful-map", text, harmless=isinstance(note, Remark))

    def _labelled(self, values: Array, name: str, kept: list[str], dropped: dict[str, str]) -> Any:
        members = member_index(kept)
        coords, dims = {"member": members.to_numpy()} | self.coords, tuple(self.example.sizes)
        if plan := self.plan:
            over_plan = {"x": plan.x, "y": plan.y, "area": None if plan.in_degrees else plan.area()}
            coords |= {key: (dims, each) for key, each in over_plan.items() if each is not None}
            self.attrs |= plan.attrs | ({} if plan.corners is None else {"corners": plan.corners})
        self.attrs["dropped"] = {
            int(key) if members.dtype.kind == "i" and key.isdecimal() else key: why
            for key, why in dropped.items()
        }
        xarray = require("xarray", "Reading maps")
        return xarray.DataArray(values, coords, ["member", *self.coords], name, self.attrs)
