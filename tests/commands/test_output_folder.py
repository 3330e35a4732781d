import errno
import json
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from skdsi import io
from skdsi.io import _scratch


def names(folder="out"):
    return {path.name for path in Path(folder).iterdir()}


def test_a_folder_with_other_files_is_fine(skdsi, forecast):
    skdsi(f"{forecast} -o .")
    assert {"priors.csv", "obs.csv", "percentiles.csv"} <= names(".")


def test_an_existing_result_is_refused_before_reading(refusal):
    Path("out").mkdir()
    Path("out/percentiles.csv").write_text("mine")
    assert "--overwrite" in refusal("forecast absent absent -o out")


def test_overwrite_removes_the_earlier_result_and_nothing_else(skdsi, forecast):
    skdsi("forecast priors.csv obs.csv -o out --format parquet")
    assert {"samples.parquet", "calibration.parquet"} <= names()
    for name in ("notes.txt", "samples.xlsx"):
        Path("out", name).write_text("mine")
    outcome = skdsi(f"{forecast} -o out --overwrite")
    recorded = json.loads(Path("out/forecast.json").read_text())["files"]
    assert names() == {*recorded, "notes.txt", "samples.xlsx"}
    assert not any(name.endswith("parquet") for name in recorded)
    assert "samples.xlsx is no part of this result" in outcome.err


def test_an_earlier_calibration_does_not_outlive_its_forecast(skdsi, forecast):
    skdsi("forecast priors.csv obs.csv -o out")
    skdsi(f"{forecast} -o out --overwrite")
    assert "calibration.csv" not in names()


@pytest.mark.parametrize(
    "text", ['{"files": ["../obs.csv", "notes.txt", ["x"]]}', '{"files": 3}', "[]", "{"]
)
def test_a_record_cannot_have_other_files_deleted(skdsi, forecast, text):
    Path("out").mkdir()
    Path("out/notes.txt").touch()
    Path("out/forecast.json").write_text(text)
    skdsi(f"{forecast} -o out --overwrite")
    assert Path("obs.csv").exists()
    assert "notes.txt" in names()


@pytest.mark.parametrize(
    "line",
    [
        "forecast samples.csv obs.csv -o . --overwrite",
        "forecast 'sam*.csv' obs.csv -o . --overwrite",
        "fit samples.csv -o samples.csv --overwrite",
    ],
)
def test_an_input_is_never_replaced(refusal, priors, line):
    shutil.copy("priors.csv", "samples.csv")
    assert "samples.csv is an input" in refusal(line)


def test_the_demo_spares_a_users_own_observations(refusal):
    Path("observations.csv").write_text("mine")
    assert "observations.csv may be your own" in refusal("demo -o . --overwrite")


@pytest.mark.usefixtures("no_fitting")
def test_impossible_places_are_refused_at_once(refusal, forecast, monkeypatch):
    assert "obs.csv is a file, not a folder" in refusal(f"{forecast} -o obs.csv/out")
    Path("out/report.html").mkdir(parents=True)
    assert "report.html is a folder" in refusal(f"{forecast} -o out --overwrite")
    assert "out is a folder" in refusal("fit priors.csv -o out")

    def deny(**_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(tempfile, "mkdtemp", deny)
    assert "cannot be written to: Permission denied" in refusal(f"{forecast} -o new/out")


@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "Out of memory"),
        (RuntimeError("CUDA out of memory.\nTried to allocate"), 1, "Out of memory"),
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left"),
        (KeyError("two\nlines"), 1, "Unexpected KeyError"),
    ],
)
def test_a_late_failure_leaves_nothing(refusal, forecast, monkeypatch, failure, status, words):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(
        io, "write_ensemble", lambda _, path, **__: path.parent.name != "new" or fail()
    )
    assert words in refusal(f"{forecast} -o deep/out", status)


@pytest.mark.parametrize("name", [name for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)])
def test_termination_keeps_the_earlier_result(skdsi, refusal, forecast, monkeypatch, name):
    number = getattr(signal, name)
    before = signal.signal(number, signal.SIG_DFL)
    skdsi(f"{forecast} -o out")
    monkeypatch.setattr(io, "write_table", lambda *_: signal.raise_signal(number))
    refusal(f"{forecast} -o out --overwrite --seed 1", 128 + number)
    assert signal.signal(number, before) == signal.SIG_DFL


def test_overwrite_spares_a_file_that_no_result_lists(skdsi, forecast):
    Path("out").mkdir()
    Path("out/calibration.csv").write_text("meter,offset")
    skdsi(f"{forecast} -o out --overwrite")
    skdsi(f"{forecast} -o out --overwrite")
    assert Path("out/calibration.csv").read_text() == "meter,offset"


def test_a_failed_move_brings_the_earlier_result_back(skdsi, refusal, forecast, monkeypatch):
    skdsi(f"{forecast} -o out")
    replace = Path.replace

    def locked(source, target):
        if source.parts[-2:] == ("new", "report.html"):
            raise PermissionError(errno.EACCES, "The file is in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert "in use" in refusal(f"{forecast} -o out --overwrite --seed 1")


def test_a_result_that_a_kill_left_half_moved_is_replaced_whole(skdsi, forecast, monkeypatch):
    skdsi(f"{forecast} -o out --format parquet")
    with monkeypatch.context() as patch, _scratch.scratch_in(Path("out")) as draft:
        patch.setattr(_scratch, "_empty", lambda _: None)
        (draft / "report.html").touch()
        (old := draft.with_name("old")).mkdir()
        Path("out/forecast.json").replace(old / "forecast.json")
    assert "former files are back" in skdsi(f"{forecast} -o out --overwrite").err
    assert not [name for name in names() if name.startswith(".") or name.endswith(".parquet")]


def test_a_result_that_appears_meanwhile_is_kept(skdsi, forecast, monkeypatch):
    monkeypatch.setattr(io, "write_table", lambda *_: Path("out/samples.csv").write_text("theirs"))
    assert "already exists" in skdsi(f"{forecast} -o out", status=1).err
    assert names() == {"samples.csv"}
    assert Path("out/samples.csv").read_text() == "theirs"
