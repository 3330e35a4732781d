"""Where to measure next: from the flags of --new-well to its map, its sites and their files."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi import diagnostics
from skdsi._commands.console import Console
from skdsi._commands.map_results import formats_of, write_fields
from skdsi._commands.result_files import save_plot
from skdsi._data.ensembles.times import describe_time, on_clock, read_time, read_times
from skdsi._data.ensembles.units import conversion
from skdsi._data.plan_view import PlanView
from skdsi._maps.grid import Grid
from skdsi._report.headline import Headline
from skdsi._report.limits import map_named, read_limit
from skdsi._report.wording import number, percent
from skdsi._results.posterior import Posterior
from skdsi._support.findings import notify
from skdsi._support.messages import counted, listing
from skdsi._views.maps import MapView, NewWells
from skdsi._views.panels import Ground
from skdsi.diagnostics._site_search import N_FOLDS
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import is_number, read_dates
from skdsi.plotting._maps import draw_new_wells

NEW_WELLS = "new_wells"


class SiteSearch:
    """Construct it before fitting, with the `readings` as they are compared, and `run` it after."""

    def __init__(
        self,
        args: Namespace,
        grids: Mapping[Any, Grid],
        priors: pd.DataFrame,
        readings: pd.DataFrame,
        n_samples: int,
    ) -> None:
        if (count := min(len(priors), n_samples)) < 2 * N_FOLDS:
            raise InputError(
                f"--new-well needs at least {2 * N_FOLDS} runs and as many samples, not {count}."
            )
        self._args, self._name = args, _find("--new-well", args.new_well, grids)
        self._area = None
        # The default headline is one well's own series, which that well would tell best.
        limits = [] if args.headline or args.price else args.limit or []
        of_maps = (text for text in limits if map_named(read_limit(text)[0], grids) is not None)
        if asked := args.new_well_for or next(of_maps, None):
            name, limit = read_limit(asked)
            self._area = _find("--new-well-for", name, grids), limit
        if (grid := grids[self._name]).dims is None:
            raise InputError(
                f"The model's map {self._name} is a plain array, whose times are not known. For "
                "--new-well, fit it with skdsi fit, or give it as an xarray array."
            )
        readings = readings[readings["status"] != "missing"]
        self._error = args.new_well_error or self._usual_error(grid, priors, readings)
        self._period = self._read_period(grid, readings)
        self.files = [f"{NEW_WELLS}.{each}" for each in (*formats_of(args), "png", args.format)]
        self.found: NewWells | None = None

    def _usual_error(self, grid: Grid, priors: pd.DataFrame, readings: pd.DataFrame) -> float:
        """The median of the present readings in the map's unit. MODFLOW's heads state none."""
        units, own = priors.attrs.get("units", {}), grid.attrs.get("units")
        is_level = str(self._name).casefold() in ("head", "drawdown")
        factors = {
            name: conversion(units[name], own) if units.get(name) else is_level or None
            for name in readings["series"].unique()
        }
        errors = readings["error"] * readings["series"].map(factors).astype(float)
        if not (error := float(errors[errors > 0].median())) > 0:
            raise InputError(
                f"No observation is known to measure {self._name}, so there is no error to assume "
                "for the new well. Give one with --new-well-error."
            )
        return error

    def _read_period(self, grid: Grid, readings: pd.DataFrame) -> tuple[Any, Any] | None:
        until, name = self._args.new_well_until, self._name
        if not grid.length_of("time"):
            if until:
                raise InputError(f"The map {name} has no times. Leave out --new-well-until.")
            return None
        clock, dated = read_times((times := grid.times()).to_numpy())
        if not dated and not conversion("days", grid.attrs.get("time_unit")):
            raise InputError(
                f"The times of {name} have no known unit, so the length of a month is not known. "
                "Give --time-unit."
            )
        start = read_time(grid.attrs.get("start"))[0]
        place = partial(on_clock, dated=dated, start=start, what="")
        first = max([times.min(), *readings["time"].dropna().unique()], key=place)
        if until and not is_number(until):
            (until,) = read_dates(
                [until], vars(self._args).get("dayfirst"), lambda _: "--new-well-until"
            )
        if not place(first) <= place(until or times.max()) <= clock.max():
            raise InputError(
                f"A new well would be observed from {describe_time(first)} on, and the map {name} "
                f"ends at {describe_time(times.max())}. Choose --new-well-until between the two, "
                "or a later time in --map-times."
            )
        return first, until or times.max()

    def run(self, posterior: Posterior, headline: Headline) -> None:
        """The forecast stands without the sites, if the samples allow no choice."""
        target, values = f"{headline.name} {headline.remark}", headline.of(posterior._samples)
        if self._area:
            view = MapView(posterior.maps[self._area[0]], [limit := self._area[1]])
            index = view.opening(view.every_index())
            target = f"the area with {view.name} {limit}, {view.describe(index)}"
            values = view.areas(limit, index)[0]
        measured = posterior.maps[self._name]
        try:
            found = diagnostics.site_worth(
                posterior, measured, values, noise=self._error, period=self._period
            )
        except InputError as error:
            notify("check-failed", f"No site was chosen for {target.strip(', ')}. {error}")
            return
        self._worth, plan = found.map, PlanView(found.map)
        how = "once"
        if found.period:
            span = "from {} to {}".format(*map(describe_time, found.period))
            how = f"{counted(found.readings, 'time')}, monthly {span}"
        error_text = f"{number(self._error)} {measured.unit}".strip()
        further = [dim for dim in found.map.dims if dim not in plan.dims]
        self.found = NewWells(
            target=target.strip(", "),
            readings=f"measures {self._name} {how}, with an error of {error_text}",
            ground=Ground(plan, found.map.attrs.get("wells")),
            worth=found.map.max(further).transpose(*plan.dims).to_numpy(),
            best=found.sites.reset_index(),
            has_layers=found.map.size > np.prod(plan.shape),
        )

    def write(self, draft: Path, console: Console) -> None:
        if self.found:
            write_fields({"worth": self._worth}, self._name, draft / NEW_WELLS, self._args)
            save_plot(partial(draw_new_wells, self.found), draft / f"{NEW_WELLS}.png", console)

    def lines(self) -> Iterator[str]:
        if found := self.found:
            worth = [" ".join(percent(each).split()) for each in found.best["worth"]]
            yield (
                f"A new well at {found.place_of(0)} would remove {worth[0]} of the variance of "
                f"{found.target}, and the best {len(worth)} together {worth[-1]}. {found.doubt}"
            ).strip()


def _find(flag: str, name: str, grids: Mapping[Any, Grid]) -> Any:
    if (found := map_named(name, grids)) is None:
        held = f"The maps are {listing(grids)}" if grids else "There are none"
        raise InputError(f"{flag} needs a map {name}. {held}; add it with --maps {name}.")
    return found
