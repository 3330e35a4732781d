import ast
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import skdsi
from skdsi import ESMDARegressor, Observations, diagnostics, metrics
from skdsi._support.findings import Finding
from skdsi._support.progress import one_thread
from skdsi.exceptions import ConflictWarning, InputWarning

FAR = Observations([1e4], [("WOPR:P2", 3)], 1.0)


def test_only_one_line_warns_and_none_changes_the_filters():
    calls = [
        (path.name, node.attr)
        for path in Path(skdsi.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "warnings"
    ]
    harmless = ("WarningMessage", "showwarning")
    assert [call for call in calls if call[1] not in harmless] == [("findings.py", "warn")]


def test_a_warning_carries_its_code_and_series(wells):
    with pytest.warns(InputWarning) as caught:
        ESMDARegressor().fit(wells()).predict(FAR)
    for spelling in (caught[0], caught[0].message, str(caught[0].message)):
        finding = Finding.of(spelling)
        assert (finding.code, finding.series) == ("conflict", ("WOPR:P2",))
    assert caught[0].category is ConflictWarning
    # Test runners send warnings between processes, and take only a plain string.
    assert type(str(caught[0].message)) is str
    assert Finding.of("Prior-data conflict: my own words.").code == "note"


@pytest.mark.parametrize(
    "call",
    [
        lambda runs: ESMDARegressor().fit(runs, runs),
        lambda runs: ESMDARegressor().fit(runs).assimilate(FAR),
        lambda runs: skdsi.make_pipeline(ESMDARegressor()).fit(runs).predict(FAR),
        lambda runs: skdsi.PCAHistogramTransformer(8).fit(np.tile(runs[:4], (3, 1))),
        lambda runs: metrics.crps_scorer(ESMDARegressor(observed=[0]).fit(runs[2:]), runs[:2]),
        lambda runs: diagnostics.conflict(runs, Observations([400.0], [0])),
        lambda runs: diagnostics.data_worth(runs, Observations([400.0], [0]), "WOPR:P1"),
        lambda runs: diagnostics.calibration(ESMDARegressor(observed=[0]), runs, n_jobs=2, cv=2),
    ],
)
def test_warnings_point_at_the_callers_line(wells, call):
    with pytest.warns(InputWarning) as caught:
        call(wells(12))
    assert {each.filename for each in caught} == {__file__}


def test_a_check_in_one_thread_silences_no_other(wells):
    has_begun, may_end = threading.Event(), threading.Event()

    class Waiting(ESMDARegressor):
        def predict(self, X):
            has_begun.set()
            may_end.wait(30)
            return super().predict(X)

    runs, filters = wells(20), list(warnings.filters)
    with ThreadPoolExecutor(1) as pool:
        score = pool.submit(Waiting(observed=[0], noise=5.0).fit(runs[1:]).score, runs[:1])
        assert has_begun.wait(30)
        assert warnings.filters == filters
        with pytest.warns(InputWarning, match="conflict|does not follow"):
            ESMDARegressor().fit(runs).predict(FAR)
        may_end.set()
    assert np.isfinite(score.result())


def test_forecasts_that_overlap_give_the_threads_back():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first, second = one_thread(), one_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}
