"""A cut file is refused or gives true values, and a damaged one raises nothing but InputError."""

import os

import numpy as np
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io import read_maps
from tests.simulated_grids import flow_ensemble, modflow_ensemble, needs_flow, needs_modflow

xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:skdsi")
ROUNDS = int(os.environ.get("SKDSI_FUZZ_ROUNDS", "30"))


def arrays(folder, suffix):
    for member, values in enumerate(np.random.default_rng(0).random((2, 3, 4))):
        if suffix == "npy":
            np.save(folder / f"k_{member}.npy", values)
        else:
            array = xr.DataArray(values, {"y": [1.0, 2, 3], "x": [1.0, 2, 3, 4]}, name="k")
            array.to_netcdf(folder / f"k_{member}.nc", format="NETCDF3_CLASSIC")


@pytest.mark.parametrize(
    ("make", "quantity", "suffixes"),
    [
        pytest.param(lambda to: modflow_ensemble(to, 2), "head", "hds grb", marks=needs_modflow),
        pytest.param(
            lambda to: modflow_ensemble(to, 2, grid="disv"), "drawdown", "grb", marks=needs_modflow
        ),
        pytest.param(
            lambda to: flow_ensemble(to, 2, n_months=2),
            "SOIL",
            "UNRST EGRID INIT",
            marks=needs_flow,
        ),
        (lambda to: arrays(to, "npy"), "k", "npy"),
        (lambda to: arrays(to, "nc"), "k", "nc"),
    ],
    ids=["dis", "disv", "flow", "npy", "netcdf"],
)
def test_harm_to_one_member(tmp_path, make, quantity, suffixes):
    make(tmp_path)
    whole, rng = read_maps(tmp_path, quantity), np.random.default_rng(20)
    for suffix in suffixes.split():
        path = min(tmp_path.rglob(f"*.{suffix}"))
        data, n_refused = path.read_bytes(), 0
        for turn in range(ROUNDS):
            harmed = np.frombuffer(data, np.uint8).copy()
            if is_cut := turn % 2:
                harmed = harmed[: rng.integers(len(data))]
            else:
                # Headers come first, and matter most.
                harmed[(rng.random(3) ** 4 * len(data)).astype(int)] = rng.integers(256, size=3)
            path.write_bytes(harmed.tobytes())
            try:
                with collected():
                    maps = read_maps(tmp_path, quantity)
            except InputError:
                n_refused += 1
            else:
                assert not is_cut or maps.equals(whole), (suffix, len(harmed))
        path.write_bytes(data)
        assert n_refused or suffix == "INIT"
