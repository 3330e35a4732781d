"""What forecast, predict and demo share: from a sampler and observations to a folder of results."""

from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import parallel_config

from skdsi import io, plotting
from skdsi._commands import exports, map_results, questions
from skdsi._commands.checks import Checks, assimilate, require_members
from skdsi._commands.console import Console
from skdsi._commands.flags import FORMATS
from skdsi._commands.inputs import check_observations
from skdsi._commands.methods import method_name
from skdsi._commands.new_wells import NEW_WELLS, SiteSearch
from skdsi._commands.record import (
    describe_inputs,
    describe_sampler,
    folder_remover,
    sources_by_role,
    write_record,
)
from skdsi._commands.result_files import check_samples_fit, plot_panels, reserve, save_plot
from skdsi._commands.routine import TABLES, Routine
from skdsi._conditioning.pipeline import fitted_sampler, unfitted_sampler
from skdsi._data.measurements.observations import Observations
from skdsi._maps.grid import Grid
from skdsi._report.doubt import Doubt
from skdsi._results.posterior import Posterior
from skdsi._support.findings import collected
from skdsi._support.messages import counted
from skdsi._support.progress import release_workers
from skdsi._version import __version__

RECORD = "forecast.json"
_PERCENTILES, _FIGURE, _REPORT = "percentiles.csv", "forecast.png", "report.html"
_SHOWN_WHEN_OFF = ("constraints", "discrepancy", "dayfirst", "transpose")
_CHECKS = ("calibration", "backtest")
_NOT_SHOWN = {"command", "output", "overwrite", "quiet", "jobs", "format", "layout", "title"}
_NOT_SHOWN |= {"map_format", "export", "daily"}
_PARAMETERS, _INFLUENCE = "parameters", "parameter_influence"
_TABLES = ("percentiles", "samples", "observation_status", *_CHECKS)
_OPTIONAL_TABLES: tuple[str, ...] = (
    "chances",
    "areas",
    NEW_WELLS,
    "discrepancy",
    _PARAMETERS,
    _INFLUENCE,
)
_OPTIONAL_TABLES += tuple(name for names in TABLES.values() for name in names)
_OPTIONAL = [_PARAMETERS, f"{_INFLUENCE}.png", exports.WORKBOOK, exports.SUMMARIES]
_OPTIONAL += [f"{n}.{suffix}" for n in _OPTIONAL_TABLES for suffix in FORMATS]
_DOUBTS_PRINTED = 3


class Results:
    """Construct it before reading, `check` before fitting, and `deliver` last."""

    def __init__(
        self, args: Namespace, console: Console, extra_names: Collection[str] = ()
    ) -> None:
        self._args, self._console = args, console
        self._search: SiteSearch | None = None
        self._routine = Routine(args)
        fixed = [_PERCENTILES, _FIGURE, _REPORT, *extra_names, *exports.exported_names(args)]
        fixed += [f"{name}.{args.format}" for name in self._routine.tables]
        self._destination = reserve(args, RECORD, fixed, _TABLES, _OPTIONAL, map_results.MAP_FILES)

    def check(
        self,
        sampler: Any,
        priors: pd.DataFrame,
        observations: Observations,
        grids: Mapping[Any, Grid],
    ) -> None:
        """Refuse what cannot be delivered. `grids` has that of each map."""
        measured = check_observations(observations, priors, sampler.drop_unmatched)
        check_samples_fit(self._args, priors, sampler.n_samples or len(priors))
        require_members(self._args.calibration, len(priors))
        readings = measured.to_frame()
        with collected():
            stand_in = questions.stand_in(self._args, priors, readings, grids)
            questions.answers_of(report := questions.report_on(stand_in, self._args))
            self._routine.check(stand_in, report.headline, priors, sampler.drop_unmatched)
            exports.check_exports(self._args, stand_in)
        self._destination.claim(map_results.check_maps(self._args, grids))
        if self._args.new_well:
            count = sampler.n_samples or len(priors)
            self._search = SiteSearch(self._args, grids, priors, readings, count)
            self._destination.claim(self._search.files)
        self._inputs = describe_inputs(self._args, priors)

    def deliver(
        self,
        estimator: Any,
        observations: Observations,
        truth: pd.Series | None = None,
        extra_files: Mapping[str, Callable[[Path], None]] | None = None,
        true_maps: Mapping[str, Any] | None = None,
        remarks: Iterable[str] = (),
    ) -> None:
        """Condition the fitted `estimator`, write every file, and print the summary."""
        args, console, sampler = self._args, self._console, fitted_sampler(estimator)
        with console.stage("Drawing samples"), parallel_config(n_jobs=args.jobs):
            posterior, task = assimilate(sampler, observations, questions.plan_of(args))
        shown = questions.with_derived(posterior, args)
        lead = questions.report_on(shown, args).headline
        routine = self._routine.answer(estimator, observations, shown, lead, console)
        if search := self._search:
            with console.stage("Choosing sites"):
                search.run(shown, lead)
        checking = Checks(estimator, posterior, task, observations, args, console)
        checks = {"calibration": checking.calibration(), "backtest": checking.backtest()}
        release_workers()
        tables, shorten = {name: each.table for name, each in checks.items()}, folder_remover(args)
        notes = [replace(each, text=shorten(text)) for text, each in console.findings.items()]
        report = questions.report_on(shown, args, notes=notes, **tables, **vars(routine))
        facts = self._facts(unfitted_sampler(estimator), posterior, checks)
        facts |= questions.answers_of(report) | routine.facts()
        facts["doubts"] = list(map(str, report.doubts))
        settings = _settings_for_readers(args, facts)
        if report.maps:
            with console.stage("Measuring the maps"):
                tables["areas"] = map_results.area_table(report.maps)
                facts["maps"] = map_results.map_facts(report.maps)
        if search and (found := search.found):
            report.new_wells, tables[NEW_WELLS] = found, found.best
            facts[NEW_WELLS] = {"for": found.target, "sites": found.best.to_dict("records")}
        tables |= {
            "observation_status": posterior.compared,
            "discrepancy": posterior.discrepancy if sampler.discrepancy else None,
            "chances": questions.chance_table(report),
            _INFLUENCE: report.influence,
            **routine.tables(),
        }
        with self._destination.drafting() as draft:
            with console.stage("Drawing the figure and the report"):
                drawn = posterior if truth is not None else shown
                save_plot(partial(plot_panels, drawn, truth), draft / _FIGURE, console)
                if report.influence is not None:
                    plot = partial(plotting.plot_parameter_influence, report.influence)
                    save_plot(plot, draft / f"{_INFLUENCE}.png", console)
                report.write(draft / _REPORT, args.title, settings)
            map_results.write_maps(report.maps, true_maps or {}, draft, args, console)
            if search:
                search.write(draft, console)
            with console.stage("Writing the tables"):
                self._write_tables(draft, shown, tables)
                for name, write in (extra_files or {}).items():
                    write(draft / name)
                exports.write_exports(
                    args,
                    shown,
                    draft,
                    headline=None if args.reserves and not (args.headline or args.price) else lead,
                    # A reader of the workbook alone must learn of the same doubts.
                    notes=[*map(str, report.doubts), *(each for each in notes if each.harmless)],
                    settings=settings,
                    **vars(routine),
                )
            write_record(draft / RECORD, args, {**facts, "warnings": list(console.findings)})
            names = sorted(path.name for path in draft.iterdir())
        summary = _summary(facts, args.output, names, report.doubts)
        answers = *questions.answer_lines(report), *map_results.map_lines(report.maps)
        console.summarise(*answers, *(search.lines() if search else ()), *remarks, *summary)

    def _write_tables(self, draft: Path, shown: Posterior, tables: Mapping[str, Any]) -> None:
        suffix, percentiles = self._args.format, shown.summary()
        named = {_PERCENTILES: percentiles, f"percentiles.{suffix}": percentiles}
        for name, table in (named | {f"{k}.{suffix}": v for k, v in tables.items()}).items():
            if table is not None:
                io.write_table(table, draft / name)
        io.write_ensemble(shown.to_frame(), draft / f"samples.{suffix}", layout=self._args.layout)
        if shown._parameters is not None:
            layout = (drawn := shown.parameters).attrs.get("layout", "wide")
            ending = {"fmu": "", "pest": ".csv"}.get(layout, f".{suffix}")
            io.write_parameters(drawn, draft / f"{_PARAMETERS}{ending}")

    def _facts(self, sampler: Any, posterior: Posterior, checks: dict[str, Any]) -> dict[str, Any]:
        statuses, fit = posterior.observations["status"].value_counts(), posterior.history_fit
        found, names = posterior.diagnostics, ("conflict", "collapsed", "choice", "drift")
        return {
            "method": method_name(sampler),
            "seed": sampler.random_state,
            "inputs": self._inputs,
            "members": len(posterior.prior),
            "dropped_members": {str(name): why for name, why in found["dropped_members"].items()},
            "series": posterior._layout.n_series,
            "samples": len(posterior.samples),
            "observations": {status: int(count) for status, count in statuses.items()},
            "missed_series": fit.loc[fit["missed"], "series"].tolist(),
            **{name: found[name] for name in names if name in found},
            **{name: check.verdict for name, check in checks.items()},
            "sampler": describe_sampler(sampler),
        }


def _settings_for_readers(args: Namespace, facts: dict[str, Any]) -> dict[str, Any]:
    """The choices that shaped the numbers. The record has the rest."""
    chosen = {
        name.replace("_", " "): _spelled(value)
        for name, value in vars(args).items()
        if name not in {*_NOT_SHOWN, *_CHECKS}
        and value is not None
        and (value is not False or name.endswith(_SHOWN_WHEN_OFF))
    }
    shorten = folder_remover(args)
    for role in sources_by_role(args):
        chosen[role.replace("_", " ")] = shorten(str(_spelled(vars(args)[role])))
    outcome = {name: facts[name] for name in ("method", "seed", *_CHECKS)}
    return {**chosen, **outcome, "skdsi": __version__}


def _spelled(value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(str(_spelled(each)) for each in value)
    return "=".join(map(str, value)).removeprefix("*=") if isinstance(value, tuple) else value


def _summary(
    facts: dict[str, Any], folder: Path, names: list[str], doubts: list[Doubt]
) -> list[str]:
    dropped = f" ({len(facts['dropped_members']):,} dropped)" if facts["dropped_members"] else ""
    statuses = ", ".join(f"{count:,} {status}" for status, count in facts["observations"].items())
    conflict = "; the prior cannot explain them" if facts["conflict"] else ""
    gravest = [f"  {each.headline or each.explanation}" for each in doubts[:_DOUBTS_PRINTED]]
    reasons = f"Doubts: {counted(len(doubts), 'reason')}, explained in the report."
    return [
        f"Drew {counted(facts['samples'], 'sample')} of {counted(facts['series'], 'series')} from "
        f"{counted(facts['members'], 'run')}{dropped} with {facts['method']}.",
        f"Observations: {statuses}{conflict}.",
        *(f"{check.capitalize()}: {facts[check]}." for check in _CHECKS),
        *([reasons, *gravest] if doubts else []),
        f"Wrote to {folder}: {', '.join(names)}",
        f"Open {folder / _REPORT} first.",
    ]
