"""The memory of a whole command: that of its forecast, or else that of writing the samples."""

from argparse import Namespace
from dataclasses import replace

import pandas as pd
from joblib import cpu_count

from skdsi._commands.inputs import check_observations
from skdsi._commands.questions import plan_of
from skdsi._conditioning.memory import FOR_A_PLAN, Job
from skdsi._conditioning.sampler import Sampler
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.observations import Observations
from skdsi._support.checks import fits_in_memory
from skdsi._support.findings import collected
from skdsi.samplers._rejection import RejectionSampler

# Python, its libraries, the figure and the report.
_PROGRAM_BYTES = 220 * 2**20
_COPIES_BY_LAYOUT = {"wide": 2.1, "fmu": 3.3, "pest": 3.2}
# Text is made of two blocks of cells for each core at a time.
_BYTES_OF_A_CELL, _CELLS_FOR_A_CORE = 80, 2**21
_BYTES_OF_A_COLUMN, _BYTES_OF_A_PARQUET_COLUMN = 500, 4500
_FEWEST_FROM_A_BANK = 1000


def command_bytes(args: Namespace, sampler: Sampler, job: Job) -> float:
    writing = job.bytes_of_runs + _COPIES_BY_LAYOUT[args.layout] * job.bytes_of_samples
    writing += _BYTES_OF_A_COLUMN * job.layout.n_columns
    if args.format != "parquet":
        writing += _BYTES_OF_A_CELL * min(job.bytes_of_samples / 8, _CELLS_FOR_A_CORE * cpu_count())
    elif args.layout != "fmu":
        writing += _BYTES_OF_A_PARQUET_COLUMN * job.layout.n_columns
    return _PROGRAM_BYTES + max(job.peak_bytes(sampler), writing)


def require_room(
    args: Namespace, sampler: Sampler, priors: pd.DataFrame, observations: Observations
) -> None:
    """Refuse a command that cannot fit, before the sampler is fitted or used."""
    count = len(priors)
    if isinstance(sampler, RejectionSampler):
        count = min(count, _FEWEST_FROM_A_BANK)
    layout = Layout.of(priors, priors.shape)
    job = sampler._job(priors.to_numpy(), layout, len(observations), sampler.n_samples or count)
    job = replace(job, further_copies=FOR_A_PLAN * (plan_of(args) is not None))
    if not fits_in_memory(command_bytes(args, sampler, job)):
        # Dense observations are averaged over each step, which takes a while to work out.
        with collected():
            measured = check_observations(observations, priors, sampler.drop_unmatched)
        job = replace(job, n_observations=int(measured.present.sum()))
        job.require(command_bytes(args, sampler, job), ", and writing them,")
