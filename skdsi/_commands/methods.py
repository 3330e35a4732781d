"""From the flags to samplers, and their fitting."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd

from skdsi._commands.console import Console
from skdsi._commands.failures import UsageError
from skdsi._conditioning.sampler import Sampler
from skdsi._data.ensembles.names import well_of
from skdsi._methods import METHODS, make_method
from skdsi.transformers._autoencoder.shared import MANY_WELLS


def build_samplers(names: Sequence[str], args: Namespace) -> dict[str, Sampler]:
    """Give each method the flags that apply to it. A flag that applies to none is refused."""
    samplers = {name: make_method(name, n_samples=args.samples) for name in names}
    shared = {
        "random_state": args.seed,
        "constraints": args.constraints,
        "discrepancy": args.discrepancy,
        "drop_invalid": getattr(args, "drop_invalid", None),
        "drop_unmatched": getattr(args, "drop_unmatched", None),
    }
    for sampler in samplers.values():
        sampler.set_params(**{key: value for key, value in shared.items() if value is not None})

    for flag, parameter, value in (
        ("--components", "transformer__n_components", args.components),
        ("--device", "transformer__device", args.device),
        ("--localize", "localization", "correlation" if args.localize else None),
    ):
        if value is None:
            continue
        takers = [sampler for sampler in samplers.values() if _takes(sampler, parameter)]
        if not takers:
            suited = [name for name in METHODS if _takes(make_method(name), parameter)]
            raise UsageError(f"{flag} applies to {', '.join(suited)}; not to {', '.join(names)}.")
        for sampler in takers:
            sampler.set_params(**{parameter: value})
    if isinstance(args.components, float) and any(map(trains, samplers.values())):
        raise UsageError(f"An autoencoder needs a count for --components, not {args.components}.")
    return samplers


def _takes(sampler: Sampler, parameter: str) -> bool:
    settings = sampler.get_params()
    if parameter == "localization" and settings.get("transformer") is not None:
        return False
    return parameter in settings


def trains(sampler: Sampler) -> bool:
    """Whether fitting trains a network."""
    return any(name.endswith("__max_epochs") for name in sampler.get_params())


def method_name(sampler: Sampler) -> str:
    """The name that --method has for the sampler, or else that of its class."""

    def kind(each: Sampler) -> tuple[type, type]:
        return type(each), type(getattr(each, "transformer", None))

    names = (name for name in METHODS if kind(make_method(name)) == kind(sampler))
    return next(names, type(sampler).__name__)


def suit_to(priors: pd.DataFrame, sampler: Sampler) -> None:
    """Give each well a latent vector of its own, if there are many."""
    wells = set(map(well_of, priors.columns.unique(0))) - {None}
    if trains(sampler) and len(wells) >= MANY_WELLS:
        sampler.set_params(transformer__groups="well")


def fit_sampler(sampler: Any, priors: pd.DataFrame, console: Console, **tables: Any) -> None:
    suit_to(priors, sampler)
    with console.stage("Training the autoencoder" if trains(sampler) else "Learning the ensemble"):
        sampler.fit(priors, **tables)
