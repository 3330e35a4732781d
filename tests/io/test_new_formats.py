"""A new format is one module in its folder, with no other edit."""

import importlib
import sys

import pandas as pd
import pytest

from skdsi.exceptions import InputError
from skdsi.io import read_ensemble, read_observations, write_table

ENSEMBLE = """
import json
import pandas as pd

def accepts(path):
    return path.suffix == ".toy"

def read(path, options):
    runs = json.loads(path.read_text())
    columns = pd.MultiIndex.from_product([["head"], [0, 10]])
    return pd.DataFrame(list(runs.values()), list(runs), columns, dtype=float)
"""
OBSERVATIONS = """
import numpy as np
from skdsi.io._observations.readings import Readings

def accepts(path):
    return path.stem == "toy"

def read(path, options):
    _, series, value = path.read_text().replace('"', "").split()
    return Readings([series], [5.0], np.array([float(value)]), np.array([np.nan]), [str(path)])
"""
TABLE = """
from skdsi.io._tables.rows import table_of_rows

def accepts(path):
    return path.suffix == ".toy"

def read(path, options):
    rows = (line.split("~") for line in path.read_text().splitlines())
    return table_of_rows(path, enumerate(rows, 1), options, object)
"""
WRITER = """
def write(frame, path):
    frame.to_csv(path, sep="~", index=False)
"""


@pytest.fixture
def add_module(tmp_path, monkeypatch):
    added = []

    def add(folder, source):
        package = importlib.import_module(f"skdsi.io.{folder}")
        (place := tmp_path / folder).mkdir()
        (place / "toy.py").write_text(source)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(place)])
        added.append(package)

    yield add
    for package in added:
        sys.modules.pop(f"{package.__name__}.toy", None)
        vars(package).pop("toy", None)


def test_a_format_of_ensembles_is_joined_and_resampled_like_any_other(add_module, text_file):
    add_module("_ensembles", ENSEMBLE)
    paths = [text_file('{"a": [0, 10]}', "a.toy"), text_file('{"b": [2, 4]}', "b.toy")]
    assert read_ensemble(paths, dates=[5])["head", 5].to_dict() == {"a": 5, "b": 3}


@pytest.mark.parametrize("name", ["toy.obs", "toy.mat"])
def test_a_format_of_observations_comes_before_any_guess(add_module, text_file, name):
    add_module("_observations", OBSERVATIONS)
    # An ERT file could begin like this.
    observations = read_observations(text_file('include "head" 20', name), relative_error=0.1)
    assert observations.to_frame().to_numpy().tolist() == [["head", 5, 20, 2]]


def test_a_format_of_tables_serves_both_readers_and_the_writer(add_module, text_file, tmp_path):
    add_module("_tables", TABLE + WRITER)
    write_table(pd.DataFrame({"member": [0, 1], "head": [1.5, 2.5]}), tmp_path / "runs.toy")
    assert (tmp_path / "runs.toy").read_text().startswith("member~head")
    assert read_ensemble(tmp_path / "runs.toy")["head"].tolist() == [1.5, 2.5]
    path = text_file('include "all"\nseries~value~error\nhead~2~1\n', "readings.toy")
    assert read_observations(path).values.tolist() == [2]


def test_a_format_that_only_reads_is_refused_for_writing(add_module, tmp_path):
    add_module("_tables", TABLE)
    with pytest.raises(InputError, match="no known format"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "table.toy")
