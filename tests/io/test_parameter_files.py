import pandas as pd
import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_parameters, write_parameters


@pytest.fixture
def fmu(tmp_path):
    def write(member, text, iteration="iter-0"):
        (folder := tmp_path / f"runs/realization-{member}" / iteration).mkdir(
            parents=True, exist_ok=True
        )
        (folder / "parameters.txt").write_text(text)

    for member in (2, 10):
        write(member, f'KH:MULT {member}.5D-1\r\n\r\nSEED\t{member}\r\nMODEL "deep water"\r\n')
    return write


def test_fmu_folders_go_back_as_they_came(fmu, tmp_path):
    frame = read_parameters(tmp_path / "runs")
    assert frame.to_dict("index") == {
        2: {"KH:MULT": 0.25, "SEED": 2, "MODEL": "deep water"},
        10: {"KH:MULT": 1.05, "SEED": 10, "MODEL": "deep water"},
    }
    assert read_parameters(tmp_path / "runs/*/*/parameters.txt").equals(frame)
    write_parameters(frame, tmp_path / "next")
    text = (tmp_path / "next/realization-10/iter-0/parameters.txt").read_text()
    assert text == 'KH:MULT 1.05\nSEED 10\nMODEL "deep water"\n'
    write_parameters(frame, tmp_path / "table.csv")
    assert read_parameters(tmp_path / "table.csv").to_dict() == frame.to_dict()


def test_a_folder_with_anything_else_in_it_is_never_replaced(fmu, tmp_path):
    frame = read_parameters(tmp_path / "runs")
    with pytest.raises(InputError, match="overwrite"):
        write_parameters(frame, tmp_path / "runs")
    write_parameters(frame[:1], tmp_path / "runs", overwrite=True)
    assert len(read_parameters(tmp_path / "runs")) == 1
    (tmp_path / "runs/realization-2/CASE.DATA").touch()
    with pytest.raises(InputError, match="already exists"):
        write_parameters(frame, tmp_path / "runs", overwrite=True)


def test_iterations_are_never_mixed(fmu, tmp_path):
    fmu(2, "SEED 5", "iter-1")
    with pytest.raises(InputError, match="iteration"):
        read_parameters(tmp_path / "runs")
    assert read_parameters(tmp_path / "runs", iteration=1)["SEED"].tolist() == [5]


@pytest.mark.parametrize(
    ("text", "message"), [("A 1\nB\n", "line 2 needs"), ("A 1\nA 2\n", "second value")]
)
def test_a_faulty_line_is_named(fmu, tmp_path, text, message):
    fmu(3, text)
    with pytest.raises(InputError, match=f"realization-3.*{message}"):
        read_parameters(tmp_path / "runs")


def test_a_typing_error_among_numbers_is_named(fmu, tmp_path):
    fmu(3, "SEED 1O")
    with pytest.warns(InputWarning, match="SEED is not a number in the runs 3"):
        read_parameters(tmp_path / "runs")


@pytest.mark.parametrize(
    "text",
    [
        "real_name,hk_20160131,ss\n0,2.5,1e-5\nbase,4,2e-5\n",
        "parnme,0,base\nhk_20160131,2.5,4\nss,1e-5,2e-5\n",
    ],
)
def test_a_pest_ensemble_keeps_its_names(text_file, tmp_path, text):
    write_parameters(read_parameters(text_file(text)), tmp_path / "post.par.csv")
    written = pd.read_csv(tmp_path / "post.par.csv", index_col="real_name")
    assert written.to_dict() == {
        "hk_20160131": {"0": 2.5, "base": 4},
        "ss": {"0": 1e-5, "base": 2e-5},
    }
