"""From --maps to the members' maps, and what is told of those that the runs hold."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import wraps
from math import prod
from pathlib import Path
from typing import Any

import pandas as pd

from skdsi import io
from skdsi._commands.console import Console
from skdsi._commands.flag_values import name_and_file
from skdsi._commands.flags import FLAGS_OF_MAPS
from skdsi._commands.gridded_runs import grid_options, grid_source, quantities_in, read_wells
from skdsi._data.ensembles.times import describe_time
from skdsi._data.plan_view import PlanView
from skdsi._support.checks import require
from skdsi._support.findings import collected, notify
from skdsi._support.messages import counted, listing, spelled_as
from skdsi._views.maps import spread_out
from skdsi._views.panels import Ground
from skdsi.exceptions import InputError
from skdsi.io._grids.discovery import Source
from skdsi.io._grids.output import Request
from skdsi.io._grids.stacking import Stack
from skdsi.io._options import Options

# Without --map-times, a map has at most so many times, and fewer if it would have more values.
_MOST_TIMES, _MOST_VALUES = 6, 2_000_000
_USUAL = ("drawdown", "concentration", "SWAT", "PRESSURE")
_LONGEST_STEM = 60


@dataclass
class MapInput:
    """A map of which only the headers have been read. `axes` has the labels that the files hold."""

    name: str
    source: list[str]
    quantity: str | None
    options: dict[str, Any]
    axes: dict[str, Any]
    bytes_a_value: int

    @classmethod
    def survey(cls, text: str, args: Namespace) -> "MapInput":
        name, file = name_and_file(text)
        if not (source := [file] if file else grid_source(args)):
            raise InputError(
                f"{args.priors} is one table, and holds no maps. Say where they are, as in "
                f"--maps {name}=runs/ or --maps {name}={name}.nc."
            )
        held = {each.casefold() for each in quantities_in(source)} if file else set()
        # A file's only quantity may go by any name.
        is_renamed = file and name.casefold() not in held and len(held - {"drawdown"}) < 2
        quantity, options = None if is_renamed else name or None, grid_options(args)
        is_drawdown = (quantity or "").casefold() == "drawdown"
        since = vars(args).get("drawdown_since") if is_drawdown else None
        request = {key.name: options[key.name] for key in fields(Request) if key.name in options}
        with spelled_as(FLAGS_OF_MAPS), collected():
            found = Source(source, Request(**request)).members(quantity, args.iteration, since)
            stack = Stack(found, Options.among(options))
            if (own := stack.example.quantity).casefold() == "head" and is_drawdown:
                own, since = "drawdown", since or "first"
            stack.select(None, None, since)
        name = name if file and name else own
        size = len(found) * pd.api.types.pandas_dtype(stack.example.dtype).itemsize
        return cls(name, source, quantity, options | {"since": since}, stack.coords, size)

    def choose(self, times: list[str] | None, layers: list[str] | None) -> None:
        """Those of the flags that the quantity has an axis for. By default, times are thinned."""
        if "layer" in self.axes:
            self.options["layers"] = layers
        if "time" in self.axes and times != ["all"]:
            saved = self.axes["time"]
            count = min(len(saved), _MOST_TIMES, max(_MOST_VALUES // self._size("time"), 1))
            self.options["times"] = times or list(saved[spread_out(len(saved), count)])

    def _size(self, without: str = "") -> int:
        chosen = {dim: self.options.get(f"{dim}s") for dim in self.axes if dim != without}
        return prod(len(each or self.axes[dim]) for dim, each in chosen.items())

    @property
    def n_bytes(self) -> int:
        return self.bytes_a_value * self._size()

    def read(self, console: Console, cache: Path | None = None) -> Any:
        with console.stage(f"Reading {self.name}"), spelled_as(FLAGS_OF_MAPS):
            return io.read_maps(
                self.source, self.quantity, cache=cache, progress=False, **self.options
            )


class MapInputs:
    """Construct it before the series are read, so that a misspelled quantity shows at once."""

    def __init__(self, args: Namespace) -> None:
        self._args, self.inputs, self.lines = args, list[MapInput](), list[str]()
        self._wells = None if args.wells is None else read_wells(args)
        for text in dict.fromkeys(args.maps or ()):
            require("xarray", "--maps")
            self.inputs.append(each := MapInput.survey(text, args))
            each.choose(args.map_times, args.map_layers)
        file_stems(each.name for each in self.inputs)
        for flag, dim in {"map_times": "time", "map_layers": "layer"}.items():
            if vars(args)[flag] and not any(dim in each.axes for each in self.inputs):
                raise InputError(f"No map has {dim}s. Leave out --{flag.replace('_', '-')}.")
        if args.drawdown_since and not any(each.options["since"] for each in self.inputs):
            raise InputError("--drawdown-since is for --maps drawdown. Leave it out.")

    def read(
        self, priors: pd.DataFrame, console: Console, caches: Mapping[str, Path] | None = None
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The members that are complete, and their maps."""
        maps = {}
        for each in self.inputs:
            maps[each.name] = array = each.read(console, (caches or {}).get(each.name))
            if self._wells is not None:
                mark_wells(array, self._wells)
            priors = without_dropped(priors, array)
            if array.sizes.get("time", 0) < len(each.axes.get("time", ())):
                self.lines.append(
                    f"The map {each.name} has {array.sizes['time']:,} of the "
                    f"{len(each.axes['time']):,} saved times. Use --map-times to choose other "
                    "times, or all."
                )
        return priors, maps


def mark_wells(array: Any, wells: pd.DataFrame) -> None:
    """They join those that the runs' files name, and so go into a saved model too."""
    ground = Ground(PlanView(array), wells)
    array.attrs["wells"] = array.attrs.get("wells", {}) | ground.wells
    if ground.astray:
        text = f"These wells are not on the grid, and are not marked: {listing(ground.astray)}. "
        notify("wells-astray", text + "Give their locations in the grid's coordinates.")


def without_dropped(priors: pd.DataFrame, array: Any) -> pd.DataFrame:
    """A member that --incomplete leaves out of a map is left out of the series too."""
    reasons = {str(name): why for name, why in array.attrs["dropped"].items()}
    dropped = {name: reasons[str(name)] for name in priors.index if str(name) in reasons}
    if dropped:
        priors = priors.drop(index=list(dropped))
        priors.attrs["dropped"] = priors.attrs.get("dropped", {}) | dropped
    return priors


def file_stems(names: Iterable[Any]) -> dict[Any, str]:
    """For each map's name, what stands for it in the names of files."""
    stems: dict[Any, str] = {}
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", str(name))[:_LONGEST_STEM]
        if twins := [other for other in stems if stems[other].casefold() == stem.casefold()]:
            raise InputError(
                f"The maps {listing([*twins, name])} would be written to the same file. Give each "
                "a name of its own, as in --maps NAME=FILE."
            )
        stems[name] = stem
    return stems


def _usual(held: list[str]) -> str:
    return next((each for each in _USUAL if each in held), held[0])


def hint_lines(args: Namespace) -> Iterator[str]:
    """How to get maps, if the runs have some and none was asked for."""
    if not args.maps and (held := quantities_in(grid_source(args))):
        yield f"The runs hold maps too: add --maps {_usual(held)}, or see skdsi inspect for more."


def listing_maps(inspect: Callable[[Namespace, Console], None]) -> Callable[..., None]:
    """Let `inspect` end with the maps that the runs hold, even if it refuses their series."""

    @wraps(inspect)
    def with_maps(args: Namespace, console: Console) -> None:
        try:
            inspect(args, console)
        except InputError:
            console.show(*_held_lines(args))
            raise
        if lines := list(_held_lines(args)):
            console.show("", *lines)

    return with_maps


def _held_lines(args: Namespace) -> Iterator[str]:
    with suppress(InputError, ImportError):
        if not (held := quantities_in(grid_source(args))):
            return
        yield f"Maps, for --maps: {', '.join(held)}"
        usual = MapInput.survey("head" if "head" in held else _usual(held), args)
        axes = [counted(len(each), dim) for dim, each in usual.axes.items() if dim != "time"]
        if len(times := usual.axes.get("time", ())):
            span = f"from {describe_time(times[0])} to {describe_time(times[-1])}"
            axes.append(f"at {counted(len(times), 'time')} {span}")
        yield f"The map {usual.name} has {', '.join(axes)}."
