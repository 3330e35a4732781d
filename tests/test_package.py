import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest

import skdsi
from skdsi.cli import main

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"exceptions", "_version", "_moved"},
    {"_support", "_methods"},
    {"_numerics"},
    {"_data"},
    {"_maps"},
    {"_constraints", "_decisions", "_results"},
    {"_discrepancy"},
    {"_conditioning"},
    {"transformers", "metrics"},
    {"samplers", "_planning"},
    {"io", "diagnostics", "datasets", "_views"},
    {"_report"},
    {"plotting"},
    {"_commands"},
    {"cli"},
    {"__main__", "__init__"},
]
PUBLIC = {"cli", "datasets", "diagnostics", "exceptions", "io", "metrics", "plotting"}
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def libraries_loaded_by(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    return {name.partition(".")[0] for name in output.splitlines()[-1].split()}


@pytest.fixture(scope="module")
def modules():
    """The full names that each module of skdsi imports, at any depth of its code."""
    found = {}
    for path in ROOT.glob("skdsi/**/*.py"):
        names = found[".".join(path.relative_to(ROOT).with_suffix("").parts)] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return found


@pytest.fixture(scope="module")
def imports(modules):
    """Each import in the source, as the importing part of skdsi and the full name imported."""
    return {(module.split(".")[1], name) for module, names in modules.items() for name in names}


@pytest.mark.parametrize(
    "code", ["import skdsi", "from skdsi.cli import main; assert main(['--help']) == 0"]
)
def test_starting_loads_nothing_heavy(code):
    loaded = libraries_loaded_by(code)
    assert "skdsi" in loaded
    assert not loaded & {"torch", "skorch", "matplotlib", "sklearn", "pandas"}


def test_a_forecast_without_the_autoencoder_loads_neither_torch_nor_matplotlib():
    loaded = libraries_loaded_by(
        "import skdsi, skdsi.diagnostics, skdsi.io, skdsi.metrics\n"
        "data = skdsi.datasets.load_anticline()\n"
        "for sampler in skdsi.HybridSampler(), skdsi.RMLSampler():\n"
        "    sampler.fit(data.priors[:40]).assimilate(data.observations)"
    )
    assert "sklearn" in loaded
    assert not loaded & {"torch", "skorch", "matplotlib"}


@pytest.mark.parametrize(
    ("modules", "package", "arguments"),
    [
        (["pyarrow", "pyarrow.parquet"], "pyarrow", "inspect file.parquet"),
        (["openpyxl"], "openpyxl", "inspect file.xlsx"),
        (["yaml"], "PyYAML", "inspect runs.csv file.yml"),
        (["pyarrow", "pyarrow.parquet"], "pyarrow", "demo -o out --format parquet"),
        (["openpyxl"], "openpyxl", "demo -o out --format xlsx"),
    ],
)
def test_a_missing_optional_dependency_gives_the_install_command(
    modules, package, arguments, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"member": [0, 1], "head": [1.0, 2.0]})
    for name in ("runs.csv", "file.parquet", "file.xlsx"):
        skdsi.io.write_table(table, name)
    Path("file.yml").write_text("smry: []\n")
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)
    assert main([*arguments.split(), "--quiet"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith(f"Install it with: pip install {package}")


def test_imports_point_one_way(imports):
    inward = {(part, name.split(".")[1]) for part, name in imports if name.startswith("skdsi.")}
    assert ("samplers", "_data") in inward
    assert {(a, b) for a, b in inward if a != b and LEVELS[b] >= LEVELS[a]} == set()


def test_no_modules_import_each_other_in_a_circle(modules):
    def home(name):
        parent = name.rpartition(".")[0]
        candidates = name, f"{name}.__init__", parent, f"{parent}.__init__"
        return next(each for each in candidates if each in modules)

    graph = {
        module: {home(name) for name in names if name.startswith("skdsi.")}
        for module, names in modules.items()
    }
    assert "skdsi._data.measurements.operator" in graph["skdsi._data.measurements.model_error"]
    graphlib.TopologicalSorter(graph).prepare()


def test_only_transformers_import_torch(imports):
    assert {part for part, name in imports if re.match(r"(torch|skorch)\b", name)} == {
        "transformers"
    }


def test_what_the_source_imports_is_declared(imports):
    def normal(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    libraries = {name.partition(".")[0] for _, name in imports} - {
        *sys.stdlib_module_names,
        "skdsi",
    }
    distributions = metadata.packages_distributions()
    used = {normal(distributions[library][0]) for library in libraries}
    # Named in annotations alone. The tests of start-up and of missing packages cover the rest.
    assert used - {"xarray"} <= set(map(normal, project["dependencies"]))


def test_the_public_names_are_exactly_the_documented_ones():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    documented = {
        f"{module}.{name}"
        for module, listing in re.findall(r"currentmodule:: (\S+)(.*?)```", page, re.DOTALL)
        for name in re.findall(r"^   (\w+)$", listing, re.MULTILINE)
    }
    parts = [path.stem for path in ROOT.glob("skdsi/[a-z]*") if path.suffix in ("", ".py")]
    modules = [skdsi, *(import_module(f"skdsi.{part}") for part in parts)]
    exported = {
        f"{module.__name__}.{name}"
        for module in modules
        for name in getattr(module, "__all__", ())
        if not isinstance(getattr(module, name), ModuleType)
    }
    assert exported == documented
