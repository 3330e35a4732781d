"""Small ensembles that MODFLOW 6 and OPM Flow themselves write. A run of Flow takes a second."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

needs_modflow = pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not on the PATH")
needs_flow = pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not on the PATH")

# Both models have these layers, rows and columns, and are turned about this origin.
SHAPE, ORIGIN, ANGLE = (2, 8, 10), (500_000.0, 6_200_000.0), 30.0
START = "2020-01-01"
# Layer, row and column, from 1.
PIEZOMETERS = {"MW1": (1, 3, 4), "MW2": (2, 6, 7), "MW3": (2, 2, 9), "MW4": (1, 7, 3)}
PUMPED = (2, 4, 7)
WELLS = {"INJ": (1, 2, 2), "P1": (1, 7, 9), "P2": (1, 2, 8)}
COLUMN_WIDTHS, ROW_WIDTHS = np.linspace(80, 125, SHAPE[2]), np.linspace(120, 85, SHAPE[1])


def rock(seed):
    """A smooth field with a standard deviation near 1."""
    return 5 * gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), (0.5, 1.2, 1.2))


def _text(values):
    return "\n".join(f"{value:.9g}" for value in np.ravel(values))


def _block(name, *lines):
    return "\n".join([f"BEGIN {name}", *lines, f"END {name.split()[0]}", ""])


def _array(name, values):
    return f"{name}\nINTERNAL\n{_text(values)}"


def _cell(grid, layer, row, column):
    cell = (row - 1) * SHAPE[2] + column
    node = (layer - 1) * SHAPE[1] * SHAPE[2] + cell
    return {"dis": f"{layer} {row} {column}", "disv": f"{layer} {cell}", "disu": f"{node}"}[grid]


def _discretization(grid, domain):
    """The same cells, described in each of MODFLOW's three ways."""
    nz, ny, nx = SHAPE
    origin = f"XORIGIN {ORIGIN[0]}", f"YORIGIN {ORIGIN[1]}", f"ANGROT {ANGLE}"
    text = _block("OPTIONS", "LENGTH_UNITS meters", *origin)
    levels = np.array([60.0, 40.0, 0.0])[:, None, None] + np.zeros((ny, nx))
    data = [_array("TOP", levels[0]), _array("BOTM", levels[1:]), _array("IDOMAIN", domain)]
    if grid == "dis":
        text += _block("DIMENSIONS", f"NLAY {nz}", f"NROW {ny}", f"NCOL {nx}")
        return text + _block(
            "GRIDDATA", _array("DELR", COLUMN_WIDTHS), _array("DELC", ROW_WIDTHS), *data
        )
    east, north = np.r_[0, COLUMN_WIDTHS.cumsum()], ROW_WIDTHS.sum() - np.r_[0, ROW_WIDTHS.cumsum()]
    vertices = [
        f"{1 + j * (nx + 1) + i} {east[i]} {north[j]}" for j, i in np.ndindex(ny + 1, nx + 1)
    ]
    cells = []
    for _, j, i in np.ndindex(nz if grid == "disu" else 1, ny, nx):
        around = 1 + j * (nx + 1) + i + np.array([0, 1, nx + 2, nx + 1])
        centre = f"{east[i : i + 2].mean()} {north[j : j + 2].mean()}"
        cells.append(f"{len(cells) + 1} {centre} 4 {' '.join(map(str, around))}")
    if grid == "disv":
        text += _block("DIMENSIONS", f"NLAY {nz}", f"NCPL {ny * nx}", f"NVERT {len(vertices)}")
        text += _block("GRIDDATA", *data)
    else:
        lengths = -np.diff(levels[:, 0, 0]), ROW_WIDTHS, COLUMN_WIDTHS
        links, counts = [], []
        for node, (k, j, i) in enumerate(np.ndindex(SHAPE), 1):
            faces = ROW_WIDTHS[j] * COLUMN_WIDTHS[i], COLUMN_WIDTHS[i], ROW_WIDTHS[j]
            own = [(node, 0, 0, 0, 0)]
            for axis, step in (0, -1), (1, -1), (2, -1), (2, 1), (1, 1), (0, 1):
                if 0 <= (k, j, i)[axis] + step < SHAPE[axis]:
                    other, half = (
                        node + step * (ny * nx, nx, 1)[axis],
                        lengths[axis][(k, j, i)[axis]] / 2,
                    )
                    own.append(
                        (other, axis > 0, half, faces[axis], 90 * (axis + 2 * (step > 0)) % 360)
                    )
            links += own
            counts.append(len(own))
        text += _block(
            "DIMENSIONS", f"NODES {len(counts)}", f"NJA {len(links)}", f"NVERT {len(vertices)}"
        )
        area = np.broadcast_to(np.outer(ROW_WIDTHS, COLUMN_WIDTHS), SHAPE)
        text += _block(
            "GRIDDATA",
            _array("TOP", levels[:-1]),
            _array("BOT", levels[1:]),
            _array("AREA", area),
            data[2],
        )
        columns = map(_array, ["JA", "IHC", "CL12", "HWVA"], np.array(links, float).T)
        text += _block("CONNECTIONDATA", _array("IAC", counts), *columns)
    return text + _block("VERTICES", *vertices) + _block("CELL2D", *cells)


def run_modflow(folder, seed, *, grid="dis", rate=900, newton=False, transport=False, n_months=6):
    """A steady day and then months of pumping, in ``aq.hds`` and ``heads.csv``.

    The first cell of each layer is inactive, and one more in the last row depends on the seed. A
    `rate` of 9,000 m3/day dries cells of the upper layer. `transport` adds ``plume.ucn``.
    """
    folder = Path(folder)
    folder.mkdir(parents=True)
    domain = np.ones(SHAPE, int)
    domain[:, 0, 0] = domain[0, -1, 4 + seed % 3] = 0
    convertible = np.zeros(SHAPE, int)
    convertible[0] = 1
    river = [f"{_cell(grid, k, j, 1)} 50 1" for k in (1, 2) for j in range(2, SHAPE[1] + 1)]
    readings = [f"{name} HEAD {_cell(grid, *cell)}" for name, cell in PIEZOMETERS.items()]
    packages = {
        grid: _discretization(grid, domain),
        "ic": _block("GRIDDATA", "STRT\nCONSTANT 50"),
        "npf": _block(
            "GRIDDATA", _array("ICELLTYPE", convertible), _array("K", 8 * np.exp(0.6 * rock(seed)))
        ),
        "sto": _block(
            "GRIDDATA", _array("ICONVERT", convertible), "SS\nCONSTANT 1e-5", "SY\nCONSTANT 0.03"
        )
        + _block("PERIOD 1", "STEADY-STATE")
        + _block("PERIOD 2", "TRANSIENT"),
        "chd": _block("OPTIONS", "AUXILIARY C")
        + _block("DIMENSIONS", f"MAXBOUND {len(river)}")
        + _block("PERIOD 1", *river),
        "wel": _block("DIMENSIONS", "MAXBOUND 1")
        + _block("PERIOD 1", f"{_cell(grid, *PUMPED)} -100")
        + _block("PERIOD 2", f"{_cell(grid, *PUMPED)} {-rate}"),
        "obs": _block("CONTINUOUS FILEOUT heads.csv", *readings),
        "oc": _block("OPTIONS", "HEAD FILEOUT aq.hds") + _block("PERIOD 1", "SAVE HEAD ALL"),
    }
    models = {"aq": ("GWF6", packages)}
    if transport:
        samples = [each.replace("HEAD", "CONCENTRATION") for each in readings]
        models["plume"] = (
            "GWT6",
            {
                grid: packages[grid],
                "ic": _block("GRIDDATA", "STRT\nCONSTANT 0"),
                "adv": "",
                "mst": _block("GRIDDATA", "POROSITY\nCONSTANT 0.05"),
                "ssm": _block("SOURCES", "CHD AUX C"),
                "obs": _block("CONTINUOUS FILEOUT plume.csv", *samples),
                "oc": _block("OPTIONS", "CONCENTRATION FILEOUT plume.ucn")
                + _block("PERIOD 1", "SAVE CONCENTRATION ALL"),
            },
        )
    files = {
        "aq.tdis": _block("OPTIONS", "TIME_UNITS days", f"START_DATE_TIME {START}")
        + _block("DIMENSIONS", "NPER 2")
        + _block("PERIODDATA", "1 1 1", f"{30 * n_months} {n_months} 1"),
        "mfsim.nam": _block("TIMING", "TDIS6 aq.tdis")
        + _block("MODELS", *(f"{kind} {name}.nam {name}" for name, (kind, _) in models.items()))
        + _block("EXCHANGES", *["GWF6-GWT6 aq.exg aq plume"] * transport)
        + _block("SOLUTIONGROUP 1", *(f"IMS6 {name}.ims {name}" for name in models)),
        "aq.exg": "",
    }
    for name, (_, own) in models.items():
        files |= {f"{name}.{kind}": text for kind, text in own.items()}
        files[f"{name}.ims"] = _block("OPTIONS", "COMPLEXITY MODERATE") + _block(
            "NONLINEAR", "OUTER_MAXIMUM 300"
        )
        files[f"{name}.nam"] = _block("OPTIONS", *["NEWTON"] * (newton and name == "aq")) + _block(
            "PACKAGES", *(f"{kind.upper()}6 {name}.{kind} {kind}" for kind in own)
        )
    for name, text in files.items():
        (folder / name).write_text(text)
    _run(["mf6"], folder)
    return folder


def modflow_ensemble(folder, n_members=4, **settings):
    """The runs ``run_0``, ``run_1`` and so on."""
    for seed in range(n_members):
        run_modflow(Path(folder, f"run_{seed}"), seed, **settings)
    return Path(folder)


def run_flow(folder, seed, *, name="CASE", runspec="UNIFOUT", n_months=6):
    """A waterflood with a report each month. One inactive cell depends on the seed."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    nz, ny, nx = SHAPE
    active = np.ones(SHAPE, int)
    active[:, 0, -1] = active[0, -1, 2 + seed % 3] = 0
    cos, sin = 1000 * np.cos(np.radians(ANGLE)), 1000 * np.sin(np.radians(ANGLE))
    axes = np.array([[-sin, cos], [0, 0], [cos, sin]]) + ORIGIN
    blocks = "".join(f"{i} {j} {k} /\n" for k, j, i in PIEZOMETERS.values())
    heads = "".join(
        f"{well} G {i} {j} 1* {'WATER' if well == 'INJ' else 'OIL'} /\n"
        for well, (_, j, i) in WELLS.items()
    )
    (folder / f"{name}.DATA").write_text(f"""RUNSPEC
DIMENS\n{nx} {ny} {nz} /
OIL\nWATER\n{runspec}
START\n1 JAN 2020 /
WELLDIMS\n3 {nz} 1 3 /
TABDIMS\n/
GRID\nINIT
MAPAXES\n{_text(axes)} /
DX\n{active.size}*40 /\nDY\n{active.size}*30 /\nDZ\n{active.size}*4 /\nTOPS\n{nx * ny}*2000 /
ACTNUM\n{_text(active)} /
PORO\n{active.size}*0.2 /
PERMX\n{_text(200 * np.exp(rock(seed)))} /
COPY\nPERMX PERMY /\nPERMX PERMZ /\n/
PROPS
SWOF\n0.2 0 1 0\n0.5 0.2 0.25 0\n0.8 0.7 0 0 /
PVTW\n200 1 4e-5 0.5 0 /
PVDO\n10 1.12 2\n900 1.02 2.1 /
DENSITY\n850 1000 1 /
ROCK\n200 4e-5 /
SOLUTION
EQUIL\n2000 200 3000 /
RPTRST\nBASIC=2 /
SUMMARY
WOPR\n/\nWWCT\n/\nWBHP\n/
BPR\n{blocks}/\nBWSAT\n{blocks}/\nBOSAT\n{blocks}/
SCHEDULE
WELSPECS\n{heads}/
COMPDAT\n'*' 2* 1 {nz} OPEN 2* 0.2 /\n/
WCONINJE\nINJ WATER OPEN RATE 300 1* 600 /\n/
WCONPROD\n'P*' OPEN BHP 5* 150 /\n/
TSTEP\n{n_months}*30 /
END
""")
    _run(["flow", f"{name}.DATA", "--threads-per-process=1"], folder)
    return folder


def flow_ensemble(folder, n_members=3, **settings):
    """As FMU lays it out: ``realization-0/iter-0/CASE-0`` and so on."""
    for seed in range(n_members):
        run_flow(
            Path(folder, f"realization-{seed}", "iter-0"), seed, name=f"CASE-{seed}", **settings
        )
    return Path(folder)


def _run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-1000:]
