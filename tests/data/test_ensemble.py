import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skdsi._data.ensembles.ensemble import check_ensemble, check_like
from skdsi.exceptions import InputError

VALUES = np.arange(12.0).reshape(3, 4)
COLUMNS = pd.MultiIndex.from_product([["A", "B"], [1, 2]], names=["series", "time"])


def test_what_the_readers_know_comes_back_with_samples():
    priors = pd.DataFrame(VALUES, columns=COLUMNS)
    priors.attrs = {
        "units": {"A": "m"},
        "start": "2020-01-01",
        "dropped": {"7": "is empty"},
        "pest_names": {"a_1": "a_totim:1.0"},
    }
    assert check_ensemble(priors).layout.restore(VALUES).attrs == priors.attrs


@pytest.mark.parametrize("dtype", [int, "Int64", "Float32", object, str])
def test_a_table_of_numbers_is_read_whatever_its_types(dtype):
    for types in (dtype, {0: dtype}):
        assert_array_equal(check_ensemble(pd.DataFrame(VALUES).astype(types)).matrix, VALUES)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (VALUES[0], "Expected 2D array"),
        (VALUES.reshape(3, 1, 2, 2), "has the shape"),
        (VALUES[:0], "0 sample"),
        (VALUES[:, :0], "0 feature"),
        ([[1, 2], [3]], "inhomogeneous"),
        (np.ma.masked_equal(VALUES, 5), "run 1 holds NaN in column 1"),
        (pd.DataFrame(VALUES).astype("Float64").mask(VALUES == 5), "run 1 holds NaN"),
        (pd.DataFrame(VALUES).assign(well="P1"), "column well holds values that are not"),
        (pd.DataFrame(VALUES).assign(day=pd.Timestamp(0)), "column day holds values that are not"),
        (pd.DataFrame(VALUES, columns=list("abca")), "column a more than once"),
        (pd.DataFrame(VALUES, columns=COLUMNS.swaplevel()), "in that order"),
        (
            pd.DataFrame(VALUES, columns=COLUMNS.set_levels([1, "2020-01-01"], level=1)),
            "mix numbers and dates",
        ),
    ],
)
def test_what_is_no_ensemble_is_refused(priors, message):
    with pytest.raises(InputError, match=message):
        check_ensemble(priors)


def test_further_members_are_joined_by_column_name():
    priors = pd.DataFrame(VALUES, columns=COLUMNS)
    layout = check_ensemble(priors).layout
    assert_array_equal(check_like(priors.iloc[:, ::-1], layout, "it"), VALUES)
    with pytest.raises(InputError, match="lack B at 2"):
        check_like(priors.iloc[:, :3], layout, "it")


@pytest.mark.parametrize("priors", [np.zeros((3, 2, 6)), pd.DataFrame(VALUES, columns=COLUMNS)])
def test_further_members_with_series_and_times_mixed_up_are_refused(priors):
    layout = check_ensemble(priors).layout
    with pytest.raises(InputError, match="Runs have the shape"):
        check_like(np.zeros((3, layout.n_columns, 1)), layout, "it")
