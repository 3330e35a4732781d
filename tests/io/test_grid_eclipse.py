import shutil

import numpy as np
import pytest
import resfo

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_maps
from tests.simulated_grids import (
    ANGLE,
    ORIGIN,
    PIEZOMETERS,
    WELLS,
    flow_ensemble,
    needs_flow,
    rock,
    run_flow,
)

pytest.importorskip("xarray")
pytestmark = needs_flow


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return flow_ensemble(tmp_path_factory.mktemp("flow"))


@pytest.fixture
def runs(made, tmp_path):
    return shutil.copytree(made, tmp_path / "runs")


def file_of(runs, member, suffix):
    return runs / f"realization-{member}/iter-0/CASE-{member}.{suffix}"


def rewrite(path, keyword, change):
    """`change` gives the entries that take the place of each of this keyword."""
    entries = [
        each
        for key, array in resfo.read(path)
        for each in (
            change(array.copy() if array is not resfo.MESS else array)
            if key.strip() == keyword
            else [(key, array)]
        )
    ]
    resfo.write(path, [(key.ljust(8), array) for key, array in entries])


def set_item(path, keyword, at, value):
    def change(array):
        array[at] = value
        return [(keyword, array)]

    rewrite(path, keyword, change)


@pytest.mark.parametrize(
    ("quantity", "vector"), [("pressure", "BPR"), ("SWAT", "BWSAT"), ("SOIL", "BOSAT")]
)
def test_states_are_those_of_the_summarys_blocks(made, quantity, vector):
    maps, series = read_maps(made, quantity), read_ensemble(made, series=f"{vector}:*")
    assert maps["member"].values.tolist() == series.index.tolist()
    assert maps.attrs["start"] == series.attrs["start"]
    for k, j, i in PIEZOMETERS.values():
        block = series[f"{vector}:{i},{j},{k}"]
        cell = maps.sel(layer=k, row=j, column=i, time=block.columns.to_numpy())
        np.testing.assert_allclose(cell, block, rtol=1e-6)
    assert maps.attrs.get("units") == (
        series.attrs["units"][f"BPR:{i},{j},{k}"] if vector == "BPR" else None
    )


def test_each_member_is_expanded_by_its_own_active_cells(made):
    permeability, volume = read_maps(made, "PERMX"), read_maps(made, "PORV")
    assert permeability.dims == ("member", "layer", "row", "column")
    for seed in range(3):
        expected = 200 * np.exp(rock(seed))
        expected[:, 0, -1] = expected[0, -1, 2 + seed] = np.nan
        np.testing.assert_allclose(permeability[seed], expected, rtol=1e-6)
        np.testing.assert_allclose(volume[seed], 0 * expected + 40 * 30 * 4 * 0.2, rtol=1e-6)


def test_cells_and_wells_lie_where_mapaxes_puts_them(made):
    maps = read_maps(made, "SWAT", times="last", layers=1)
    local = 40 * (np.arange(10) + 0.5) + 30j * (np.arange(8)[:, None] + 0.5)
    world = complex(*ORIGIN) + local * np.exp(1j * np.radians(ANGLE))
    # MAPAXES is stored in single precision.
    np.testing.assert_allclose(maps["x"] + 1j * maps["y"], world, rtol=0, atol=0.2)
    np.testing.assert_allclose(maps["area"], 1200, rtol=1e-6)
    assert list(maps.attrs["wells"]) == list(WELLS)
    for name, (_, j, i) in WELLS.items():
        assert abs(complex(*maps.attrs["wells"][name]) - world[j - 1, i - 1]) < 0.2


def test_leaning_pillars_agree_with_resdata(runs):
    grids = pytest.importorskip("resdata.grid")
    set_item(
        path := file_of(runs, 0, "EGRID"),
        "COORD",
        slice(3, None, 6),
        np.tile(40.0 * np.arange(11) + 24, 9),
    )
    maps, grid = read_maps(path, "PORO"), grids.Grid(str(path))
    middle = np.mean([grid.get_xyz(ijk=(6, 3, k))[:2] for k in (0, 1)], axis=0)
    np.testing.assert_allclose([maps["x"][3, 6], maps["y"][3, 6]], middle, rtol=0, atol=0.05)


@pytest.mark.parametrize("runspec", ["", "FMTOUT\nUNIFOUT", "FMTOUT"])
def test_split_and_formatted_files_give_the_same(made, tmp_path, runspec):
    run_flow(tmp_path, 0, runspec=runspec, n_months=2)
    maps, unified = read_maps(tmp_path / "CASE", "SOIL"), read_maps(made, "SOIL")[:1, :3]
    np.testing.assert_array_equal(maps["time"], unified["time"])
    np.testing.assert_allclose(maps, unified, rtol=1e-6)
    np.testing.assert_allclose(maps["x"], unified["x"])


def test_iterations_are_not_mixed(runs):
    for member in range(3):
        shutil.copytree(file_of(runs, member, "").parent, runs / f"realization-{member}/iter-1")
    with pytest.raises(InputError, match="Choose from iter-0, iter-1"):
        read_maps(runs, "SWAT")
    assert read_maps(runs, "SWAT", iteration=1)["member"].values.tolist() == [0, 1, 2]


def test_the_quantities_are_listed(made):
    with pytest.raises(InputError, match=r"has no SGAS\. Choose from .*PERMX.*SWAT, SOIL"):
        read_maps(made, "SGAS")
    with pytest.raises(InputError, match="PORO has no times"):
        read_maps(made, "PORO", times="last")


def cut(path, share=0.7):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])


@pytest.mark.parametrize(
    ("harm", "fault"),
    [
        (lambda runs: cut(file_of(runs, 1, "UNRST")), "is cut"),
        (lambda runs: cut(file_of(runs, 1, "EGRID")), r"is unreadable \(CASE-1\.EGRID is cut"),
        (lambda runs: file_of(runs, 1, "EGRID").unlink(), ".*EGRID does not exist"),
        (lambda runs: file_of(runs, 1, "UNRST").unlink(), "has no SWAT, only PORV"),
        (lambda runs: shutil.rmtree(runs / "realization-1/iter-0"), "has no file of SWAT"),
        (lambda runs: set_item(file_of(runs, 1, "EGRID"), "ACTNUM", 0, 0), ".*156 active cells"),
        # As many cells, but others.
        (lambda runs: shutil.copy(file_of(runs, 0, "EGRID"), file_of(runs, 1, "EGRID")), ".*same"),
        (lambda runs: set_item(file_of(runs, 1, "EGRID"), "FILEHEAD", 5, 1), ".*Dual porosity"),
    ],
)
def test_a_faulty_member_is_named_or_dropped(made, runs, harm, fault):
    harm(runs)
    with pytest.raises(InputError, match=f"1 of 3 runs are incomplete: run 1 {fault}"):
        read_maps(runs, "SWAT")
    with pytest.warns(InputWarning, match="Dropped 1 of 3"):
        rest = read_maps(runs, "SWAT", incomplete="drop")
    assert rest.equals(read_maps(made, "SWAT").sel(member=[0, 2]))


def test_unit_systems_are_not_mixed(runs):
    set_item(file_of(runs, 2, "UNRST"), "INTEHEAD", 2, 2)
    with pytest.raises(InputError, match="run 1 in BARSA, run 2 in PSIA"):
        read_maps(runs, "PRESSURE")


def test_a_local_refinement_is_named_and_its_values_are_not_taken(made, runs):
    name, local = np.array(["NEAR    "]), np.full(157, 9.0, dtype=np.float32)
    rewrite(file_of(runs, 0, "EGRID"), "ENDGRID", lambda end: [("ENDGRID", end), ("LGR", name)])
    more = [("LGR", name), ("SWAT", local), ("SOIL", local), ("ENDLGR", resfo.MESS)]
    rewrite(file_of(runs, 0, "UNRST"), "ENDSOL", lambda end: [("ENDSOL", end), *more])
    with pytest.warns(InputWarning, match="Run 0 has local grid refinements"):
        assert read_maps(runs, "SOIL").equals(read_maps(made, "SOIL"))


def test_the_base_of_restart_runs_is_no_member(runs, tmp_path):
    flat = tmp_path / "flat"
    flat.mkdir()
    for member, stem in enumerate(["HISTORY", "LOW", "HIGH"]):
        for suffix in "EGRID", "UNRST", "SMSPEC":
            shutil.copy(file_of(runs, member, suffix), flat / f"{stem}.{suffix}")
        base = ("RESTART", np.array(["HISTORY "]))
        if member:
            rewrite(
                flat / f"{stem}.SMSPEC",
                "STARTDAT",
                lambda day, base=base: [("STARTDAT", day), base],
            )
    with pytest.warns(InputWarning, match="restart from HISTORY"):
        assert read_maps(flat, "SWAT")["member"].values.tolist() == ["HIGH", "LOW"]


def test_an_initial_state_does_not_stand_in_for_a_lost_restart_file(runs):
    rewrite(file_of(runs, 1, "INIT"), "NTG", lambda values: [("SWAT", values)])
    file_of(runs, 1, "UNRST").unlink()
    with pytest.warns(InputWarning, match="run 1 stops in its first time"):
        assert read_maps(runs, "SWAT", incomplete="drop")["member"].values.tolist() == [0, 2]


def test_an_option_of_another_format_is_not_passed_over(made):
    with pytest.warns(InputWarning, match="inactive=...` does not apply"):
        read_maps(made, "PORO", inactive=0)
