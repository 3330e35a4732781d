"""Putting the members' outputs into one labelled array, and settling those that fall short."""

from collections import Counter, defaultdict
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
from skdsi.io._grids.discovery import blaming
from skdsi.io._grids.output import Output, Plan
from skdsi.io._grids.selection import Times, choose_layers
from skdsi.io._grids.store import Store
from skdsi.io._options import Options

# In widths of a cell: how far it may lie from the same cell of another member, and unremarked.
_MOST_SHIFT, _NOTED_SHIFT = 0.5, 0.01


class Stack:
    """The members of one map. Each step may add to their `faults`."""

    def __init__(self, members: dict[str, tuple[Path, Output | str]], options: Options) -> None:
        self.paths = {name: path for name, (path, _) in members.items()}
        self.outputs = {
            name: each for name, (_, each) in members.items() if isinstance(each, Output)
        }
        self.faults = {name: each for name, (_, each) in members.items() if isinstance(each, str)}
        self.faults |= {name: each.damage for name, each in self.outputs.items() if each.damage}
        self.options, self.can_hold = options, set[str]()
        self.sound = [name for name in self.outputs if name not in self.faults] or list(
            self.outputs
        )
        self.example = self._usual()
        self.coords: dict[str, Any] = {}
        self.attrs = {
            key: self.example.attrs[key] for key in ("units",) if key in self.example.attrs
        }
        self.steps = {name: [0] for name in self.outputs}
        self.layers, self.is_drawdown = [0], False
        self.plan: Plan | None = None
        self.plan_of = ""

    def _usual(self) -> Output:
        """An output with the grid of all, which a cut file need not show in full."""
        grids = {name: _describe(each) for name, each in self.outputs.items()}
        usual = Counter(grids[name] for name in self.sound).most_common(1)[0][0]
        alike = next(name for name in self.sound if grids[name] == usual)
        for name in [name for name in grids if grids[name] != usual]:
            output, example = self.outputs.pop(name), self.outputs[alike]
            # A file that ends between the layers of its first time looks whole.
            if output.sizes == example.sizes and _count(output) == 1 < _count(example):
                self.faults.setdefault(name, f"stops in its first time, with {grids[name]}")
            elif name not in self.faults:
                raise InputError(
                    f"The grids differ: member {name} has {grids[name]}, and member {alike} has "
                    f"{usual}. Read the runs of one grid."
                )
        self.sound = [name for name in self.sound if name in self.outputs]
        units = {self.outputs[name].attrs.get("units"): name for name in self.sound}
        if len(units.keys() - {None}) > 1:
            each = listing(f"member {name} in {unit}" for unit, name in units.items() if unit)
            raise InputError(f"The units differ: {each}. Read the runs of one unit system.")
        return self.outputs[alike]

    def select(self, times: Any, layers: Any, since: Any) -> None:
        """With `since`, the values become their fall since that time."""
        example = self.example
        self.layers = choose_layers(example.layers, layers, example.quantity)
        if example.times is not None:
            self._select_times(times, since)
        elif times is not None or since is not None:
            raise InputError(
                f"{example.quantity} does not change with time in these files. Leave out "
                f"{option('times')}, and ask for no drawdown."
            )
        if example.layers is not None:
            self.coords["layer"] = np.array(example.layers)[self.layers]
        self.coords |= {dim: np.arange(1, size + 1) for dim, size in example.sizes.items()}

    def _select_times(self, times: Any, since: Any) -> None:
        clocks = Times.of(self.outputs, self.options)
        needed = wanted = clocks.choose(times, self.sound)
        if since is not None:
            self.is_drawdown, origin = True, clocks.choose([since], self.sound, "since")
            self.attrs["since"] = clocks.axis.spell(origin[0])
            if times is None:
                wanted = wanted[wanted > origin]
            if not (wanted != origin).any():
                raise InputError(
                    f"Drawdown counts from the heads at {self.attrs['since']}, so it needs a later "
                    "time. Save the heads of a first, steady period as well as later ones."
                )
            needed = np.r_[origin, wanted]
        for name in self.outputs:
            steps = clocks.find(name, needed)
            if fault := clocks.fault(name, needed):
                self.faults[name] = (
                    f"{self.faults[name]} and {fault}" if name in self.faults else fault
                )
            if ((steps >= 0) | (needed > clocks.clocks[name][-1])).all():
                self.can_hold.add(name)
            self.steps[name] = np.where(steps < 0, clocks.steps[name][-1], steps).tolist()
        self.coords["time"] = clocks.labels(wanted)
        self.attrs |= clocks.attrs

    def _blocks(self, name: str) -> Iterator[Array]:
        """The member's values, time by time. If they cannot be read, it gets a fault."""

        def blame(fault: str) -> None:
            self.faults[name] = fault
            self.can_hold.discard(name)

        output, plan = self.outputs[name], None
        with blaming(self.paths[name], blame):
            if output.member == "" or not self.plan_of:
                plan = output.plan()
            if plan and (
                plan.x.shape != tuple(output.sizes.values())
                or not np.isfinite([plan.x, plan.y]).all()
            ):
                raise InputError(f"Its grid file does not describe its {_describe(output)}")
            blocks = output.read(self.steps[name], self.layers)
            first = next(blocks) if self.is_drawdown else None
            if first is not None:
                # A cell that is dry to begin with has no drawdown.
                first[np.isinf(first)] = np.nan
            for block in blocks:
                yield block if first is None else first - block
            if plan and not self.plan and (wells := output.wells(plan)):
                self.attrs["wells"] = wells
        if plan and self._is_kept(name):
            self._compare(plan, name)

    def _is_kept(self, name: str) -> bool:
        return name not in self.faults or (
            self.options.incomplete == "shut-in" and name in self.can_hold
        )

    def _compare(self, plan: Plan, name: str) -> None:
        if self.plan is None:
            self.plan, self.plan_of = plan, name
        elif (shift := np.hypot(plan.x - self.plan.x, plan.y - self.plan.y).max()) > 0:
            area = self.plan.area()
            width = np.sqrt(
                np.mean(np.ptp([plan.x, plan.y], axis=-1) ** 2) / plan.x.size
                if area is None
                else area.mean()
            )
            if shift > _MOST_SHIFT * width:
                raise InputError(
                    f"The grids differ: cells of member {name} lie up to {shift:.4g} from those of "
                    f"member {self.plan_of}. Read the runs of one grid."
                )
            if shift > _NOTED_SHIFT * width:
                note = f"lies a little off member {self.plan_of}, whose positions are used"
                self.outputs[name].notes.append(note)

    def _settle(self) -> dict[str, str]:
        faults = {name: self.faults[name] for name in self.paths if name in self.faults}
        return settle_incomplete(
            faults, self.can_hold & set(faults), self.options.incomplete, len(self.paths)
        )

    def read(self, name: str, cache: Path | None) -> Any:
        if self.options.incomplete == "raise":
            self._settle()
        kept, shape = [], tuple(map(len, self.coords.values()))
        values = next(iter(self.outputs.values())).whole
        if (
            values is not None
            and values.shape == (len(self.paths), *shape)
            and cache is None
            and not self.is_drawdown
        ):
            kept, self.plan = list(self.paths), self.example.plan()
            if self.plan and self.plan.x.shape != tuple(self.example.sizes.values()):
                raise InputError(
                    f"{option('grid')} does not describe {_describe(self.example)}. "
                    "Name the grid of the array."
                )
            dropped = {}
        else:
            dtype = np.result_type(*{each.dtype for each in self.outputs.values()})
            with (
                Store((len(self.outputs), *shape), dtype, cache) as store,
                counting(
                    "Reading maps", len(self.outputs), "member", self.options.progress
                ) as count,
            ):
                for done, member in enumerate(self.outputs, 1):
                    if self._is_kept(member):
                        store.write(self._blocks(member))
                    if self._is_kept(member):
                        store.keep()
                        kept.append(member)
                    count(done, "")
                dropped = self._settle()
                values = store.finish()
        self._pass_on_notes(kept)
        return self._labelled(values, name, kept, dropped)

    def _pass_on_notes(self, kept: list[str]) -> None:
        members = defaultdict(list)
        for name in kept:
            for note in dict.fromkeys(self.outputs[name].notes):
                members[note].append(name)
        for note, (first, *others) in list(members.items())[:10]:
            also = f" So it is with {listing(others)}." if others else ""
            notify("doubtful-map", f"Member {first} {note}.{also}")

    def _labelled(self, values: Array, name: str, kept: list[str], dropped: dict[str, str]) -> Any:
        members = member_index(kept)
        coords, dims = {"member": members.to_numpy()} | self.coords, tuple(self.example.sizes)
        if plan := self.plan:
            area = None if plan.in_degrees else plan.area()
            over_plan = {"x": plan.x, "y": plan.y, "area": area}
            coords |= {key: (dims, each) for key, each in over_plan.items() if each is not None}
            self.attrs |= plan.attrs | ({} if plan.corners is None else {"corners": plan.corners})
        is_numbered = members.dtype.kind == "i"
        self.attrs["dropped"] = {
            int(key) if is_numbered and key.isdecimal() else key: why
            for key, why in dropped.items()
        }
        return require("xarray", "Reading maps").DataArray(
            values, coords, ["member", *self.coords], name, self.attrs
        )


def _count(output: Output) -> int:
    return 0 if output.times is None else len(output.times)


def _describe(output: Output) -> str:
    parts = [f"{size:,} {dim}s" for dim, size in output.sizes.items()]
    if layers := output.layers:
        is_all = layers[-1] == len(layers)
        parts.insert(
            0, f"{len(layers)} layer{'s' * (len(layers) > 1)}" if is_all else f"layers {layers}"
        )
    return " by ".join(parts) + (" and no times" if output.times is None else "")
