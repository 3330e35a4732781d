"""What it costs to explain the demo's last quarter, against one forecast."""

import time
import warnings

from threadpoolctl import threadpool_limits

from benchmarks.speed import table


def report() -> None:
    import skdsi

    field = skdsi.datasets.load_pattern()
    after = field.observations.to_frame()
    before = after[after["time"] <= "2021-10-01"]
    jobs = {
        "one forecast": lambda sampler: sampler.assimilate(after),
        "explain_change, from two sets of readings": lambda sampler: (
            skdsi.diagnostics.explain_change(sampler, before, after, "WOPR:*")
        ),
    }
    table.heading("What changed in the demo's last quarter", "work", "seconds", "x first row")
    first = None
    for name, job in jobs.items():
        # A new fit, so that neither reuses what the other learned.
        sampler = skdsi.AutoSampler(random_state=0).fit(field.priors)
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            job(sampler)
        seconds = time.process_time() - began
        first = first or seconds
        table.row(name, *map(table.figure, (seconds, seconds / first)))
