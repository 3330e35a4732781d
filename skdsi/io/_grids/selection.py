"""The times and layers that are asked for, and where each member has them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import FLAGS, excerpt, listing, option, spelled_as
from skdsi.exceptions import InputError
from skdsi.io._assembly.calendar import Calendar, read_start
from skdsi.io._assembly.time_axis import TimeAxis, from_clock, to_clock
from skdsi.io._grids.output import Output
from skdsi.io._options import Options


def _listed(items: Any, name: str) -> list[Any]:
    if hasattr(items, "ndim"):
        items = np.ravel(items)
    items = list(items) if np.iterable(items) and not isinstance(items, str) else [items]
    if not items:
        raise InputError(f"{option(name)} is empty. Give at least one, or leave it out.")
    return [each.lower() if str(each).lower() in ("first", "last") else each for each in items]


def choose_layers(held: list[int] | None, layers: Any, quantity: str) -> list[int]:
    """The positions in `held` of the layers that are asked for, in order."""
    if layers is None:
        return list(range(len(held or [0])))
    if held is None:
        raise InputError(f"{quantity} has no layers in these files. Leave out {option('layers')}.")
    positions = {str(layer): at for at, layer in enumerate(held)} | {
        "first": 0,
        "last": len(held) - 1,
    }
    asked = [str(each).removesuffix(".0") for each in _listed(layers, "layers")]
    if absent := [each for each in asked if each not in positions]:
        raise InputError(
            f"There is no layer {excerpt(absent[0])}. Layers are numbered from 1; choose "
            f"{option('layers')} from {listing(held, 30)}."
        )
    return sorted({positions[each] for each in asked})


@dataclass
class Times:
    """Every member's times on one clock. `steps` are their positions in its output."""

    axis: TimeAxis
    clocks: dict[str, Array]
    steps: dict[str, Array]
    sound: list[str]
    attrs: dict[str, Any]
    dayfirst: bool | None

    @classmethod
    def of(cls, outputs: dict[str, Output], sound: list[str], options: Options) -> "Times":
        clocks, steps = {}, {}
        placed: dict[Any, Any] = {}
        kinds: dict[str, str] = {}
        for name, output in outputs.items():
            assert output.times is not None
            stated = {key: output.attrs.get(key) for key in ("start", "time_unit")}
            if (key := (output.times.tobytes(), *stated.values())) not in placed:
                placed[key] = _place(output.times, stated, options, f"Run {name}")
            clocks[name], steps[name], is_dated, own = placed[key]
            kinds.setdefault("dates" if is_dated else own.get("time_unit", "no unit"), name)
            if name == sound[0]:
                dated, attrs = is_dated, own
        if len(kinds) > 1:
            each = listing(f"run {name} has {kind}" for kind, name in kinds.items())
            raise InputError(
                f"The runs count time differently: {each}. Give {option('start')} and "
                f"{option('time_unit')}."
            )
        if len(starts := {output.attrs.get("start") for output in outputs.values()} - {None}) > 1:
            text = f"The runs start on different dates: {listing(sorted(starts))}."
            notify("different-starts", text)
        start = read_start(attrs["start"], False) if dated and "start" in attrs else None
        origin = min(clock[0] for clock in clocks.values()) if dated else 0
        axis = TimeAxis(dated, origin if start is None else start, start, attrs.get("time_unit"))
        return cls(axis, clocks, steps, sound, attrs, options.dayfirst)

    def find(self, member: str, wanted: Array) -> Array:
        """Where the member has each of the times, or -1."""
        clock = self.clocks[member]
        after = clock.searchsorted(wanted).clip(max=len(clock) - 1)
        before = (after - 1).clip(min=0)
        nearest = np.where(wanted - clock[before] < clock[after] - wanted, before, after)
        is_there = np.abs(clock[nearest] - wanted) <= 4 * self.axis.tolerance(wanted)
        return np.where(is_there, self.steps[member][nearest], -1)

    def choose(self, times: Any, keyword: str = "times") -> Array:
        """`times` on the clock. By default, those of all `sound` members that ran to the end."""
        sound = self.sound
        ends = {name: self.clocks[name][-1] for name in sound}
        longest = self.clocks[max(ends, key=ends.__getitem__)]
        if times is None:
            finished = [name for name in sound if self.find(name, longest[-1:]) >= 0]
            shared = longest[np.all([self.find(name, longest) >= 0 for name in finished], axis=0)]
            if len(shared) < max(len(self.clocks[name]) for name in finished):
                notify(
                    "different-times",
                    f"The runs save maps at different times, and the {len(shared):,} that all "
                    f"have are read. To choose the times, use {option('times')}.",
                )
            return shared
        first = Counter(self.clocks[name][0] for name in sound).most_common(1)[0][0]
        words, asked = {"first": first, "last": longest[-1]}, _listed(times, keyword)
        wanted = [words[each] for each in asked if isinstance(each, str) and each in words]
        if others := [each for each in asked if not (isinstance(each, str) and each in words)]:
            # What the axis says of the option `dates` holds for this one.
            flags = FLAGS.get()
            try:
                with spelled_as(flags and {**flags, "dates": flags.get(keyword, keyword)}):
                    wanted += list(self.axis.chosen(others, self.dayfirst))
            except InputError as error:
                raise InputError(str(error).replace("`dates=", f"`{keyword}=")) from None
        saved = []
        for time in wanted:
            name = next((name for name in sound if self.find(name, np.array([time])) >= 0), None)
            if name is None:
                raise InputError(
                    f"No run has a map at {self.axis.spell(time)}. Choose {option(keyword)} from "
                    f"those saved: run {sound[0]} has {self.describe(sound[0], time)}."
                )
            saved.append(self.clocks[name][np.abs(self.clocks[name] - time).argmin()])
        return np.unique(saved)

    def describe(self, member: str, near: float) -> str:
        clock = self.clocks[member]
        closest = np.sort(clock[np.abs(clock - near).argsort()[:6]])
        text = ", ".join(map(self.axis.spell, closest))
        if len(closest) == len(clock):
            return text
        first, last = map(self.axis.spell, clock[[0, -1]])
        return f"{len(clock):,} from {first} to {last}, such as {text}"

    def fault(self, member: str, wanted: Array) -> str:
        if not (absent := wanted[self.find(member, wanted) < 0]).size:
            return ""
        spell, end = self.axis.spell, self.clocks[member][-1]
        if absent[0] > end:
            return f"stops at {spell(end)}, before {spell(absent[-1])}"
        return f"has no map at {spell(absent[0])} (it has {self.describe(member, absent[0])})"

    def labels(self, wanted: Array) -> Array:
        return from_clock(wanted, self.axis.dated)


def _place(
    times: Array, stated: dict[str, Any], options: Options, where: str
) -> tuple[Array, Array, bool, dict[str, Any]]:
    clock, dated = to_clock(times), times.dtype.kind == "M"
    if options.start is None and stated["start"] and not dated:
        options = Options(start=stated["start"], time_unit=options.time_unit)
    calendar = Calendar.of(options, stated, clock[0] if dated else None, where)
    if dated or calendar.start is None:
        return clock, np.arange(len(clock)), dated, calendar.attrs
    clock, is_kept = calendar.place(clock)
    return clock[is_kept], np.flatnonzero(is_kept), True, calendar.attrs
