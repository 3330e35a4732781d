"""Where the classes went that saved models name by an earlier module or name."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "_constraints.laws": "_constraints.constraint_set",
    "_data.layout": "_data.ensembles.layout",
    "_data.model_error": "_data.measurements.model_error",
    "_data.noise": "_data.measurements.noise",
    "_data.observations": "_data.measurements.observations",
    "_numerics.warp": "_numerics.asinh",
    "_pipeline": "_conditioning.pipeline",
    "samplers._constraints": "_constraints",
    "samplers._constraints.identities": "_constraints.identities",
    "samplers._constraints.laws": "_constraints.constraint_set",
    "samplers._constraints.settings": "_constraints.settings",
    "samplers._constraints.totals": "_constraints.totals",
    "samplers._latent": "_conditioning.latent",
    "samplers._localization": "samplers._esmda.localization",
    "samplers._posterior": "_results.posterior",
    "samplers._scenarios": "_conditioning.scenarios",
    "transformers._histogram": "transformers._pca_histogram.histogram",
    "transformers._recurrent_sequences": "transformers._autoencoder.sequences",
}
_NAMES = {"Laws": "ConstraintSet", "Warp": "AsinhTransform"}


class MovedModules:
    """A finder and loader that answers for an earlier module, once a pickle asks for it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_moved = name.startswith("skdsi.") and name.removeprefix("skdsi.") in _HOMES
        return ModuleSpec(name, self, is_package=True) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(f"skdsi.{_HOMES[module.__name__.removeprefix('skdsi.')]}")
        vars(module)["__getattr__"] = lambda name: getattr(home, _NAMES.get(name) or name)
