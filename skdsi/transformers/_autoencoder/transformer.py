"""The recurrent autoencoder as a scikit-learn transformer. It imports torch on first use."""

import copy
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent import Decoder, Groups
from skdsi._data.ensembles.bounds import physical_bounds
from skdsi._data.ensembles.ensemble import record_features
from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array
from skdsi._support.checks import check_count, require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import setting
from skdsi.exceptions import InputError
from skdsi.transformers._autoencoder.callbacks import check_callbacks, without_tensors
from skdsi.transformers._autoencoder.sequences import Sequences, guess_series
from skdsi.transformers._autoencoder.shared import SharedNetworks, owners_of
from skdsi.transformers._autoencoder.trends import Trends, find_trends
from skdsi.transformers._base import LatentTransformer

if TYPE_CHECKING:
    from skdsi.transformers._autoencoder.model import Model

_USUAL_COMPONENTS, _COMPONENTS_OF_A_WELL = 31, 12
# Large ensembles get fewer epochs by default, which bounds the time of a fit.
_VALUES_IN_A_FIT = 3 * 10**9
_FEWEST_EPOCHS = 10
# The networks of all kinds of wells together see about this many curves.
_CURVES_IN_A_FIT, _FEWEST_SHARED_EPOCHS = 50_000, 3


@dataclass(frozen=True)
class _Recipe:
    hidden_size: int
    max_epochs: int
    learning_rate: float


_RECIPES = {
    "residual": _Recipe(hidden_size=48, max_epochs=60, learning_rate=0.02),
    "paper": _Recipe(hidden_size=64, max_epochs=300, learning_rate=0.002),
}


@estimator_class
class RecurrentAutoencoderTransformer(LatentTransformer):
    """Parameterise time series with an LSTM encoder and a three-layer LSTM decoder.

    The idea is that of Jiang and Durlofsky, whose own network is ``architecture="paper"``. By
    default the LSTMs only correct a linear path that starts from PCA, and an invertible map brings
    the latents close to standard normal. Decoded values keep the signs, floors, caps and constants
    that the prior shows to be physical, and by default its rising and falling trends.

    Parameters
    ----------
    n_components : int, default=None
        Length of the latent vector. None means 31. It is at most the number of columns, and one
        less than the number of runs; a larger request is lowered with a warning. With `groups` it
        is the length for each group, and None means 12.
    groups : "well" or dict, default=None
        Give each well, as named in ``WOPR:P1``, a latent vector of its own, from a network that all
        wells with the same quantities and times share. Samplers then update each well by itself. A
        dict maps series or patterns to groups. Sums and totals that all runs obey are computed from
        their wells, and the remaining series form one more group.
    n_series : int, default=None
        How many series lie one after another in a flat matrix. If None, they are recognised by
        the breaks between them; failing that, the columns are read as one sequence.
    architecture : {"residual", "paper"}, default="residual"
        "paper" has the paper's layers, scaling and loss, with its latents as they come. The paper
        gives no sizes or schedule of training, so those are ours.
    hidden_size : int, default=None
        Units of each LSTM layer. None means 48, or 64 for "paper".
    max_epochs : int, default=None
        Passes over the runs, during which the learning rate falls to zero. None means 60, and fewer
        above 50 million values or with many `groups`; or 300 for "paper".
    patience : int or None, default=20
        After this many epochs without a gain of 0.1 % in the loss, training skips to the last
        tenth of its epochs. None runs them all.
    validation_fraction : float, default=0.0
        Share of the runs kept out of training. If there are any, `patience` watches their loss.
    batch_size : int, default=32
        Runs in each update.
    learning_rate : float, default=None
        Adam's peak rate. None means 0.02, or 0.002 for "paper".
    device : str, default="auto"
        Where to train: "cpu", "cuda", "cuda:1", "mps". "auto" takes CUDA, then MPS, then the
        CPU. Encoding and decoding always run on the CPU, in float64.
    callbacks : list of skorch callbacks, default=None
        They are called in addition to the built-in ones. An ``LRScheduler`` replaces the built-in
        schedule of the learning rate.
    warm_start : bool, default=False
        Go on from the last `fit`: finish it if it was interrupted, or else train as long again.
    verbose : bool, default=False
        Show a progress bar.
    random_state : int, RandomState or None, default=None
        Seeds the weights, the batches and the random perturbations. torch's global generator is not
        used.

    Attributes
    ----------
    n_components_ : int
        Length of the whole latent vector.
    groups_ : dict of slice
        With `groups`, where each group lies in the latent vector.
    history_ : dict of ndarray of shape (n_epochs,)
        "train_loss" and "valid_loss" in scaled units. The latter is NaN if no run is kept out. With
        `groups`, those of the commonest kind of well.
    weights_ : dict of ndarray
        The weights, by the name of their layer.
    device_ : str
        Where the last `fit` trained.
    n_features_in_ : int
        Number of columns.

    Notes
    -----
    An interrupted `fit` keeps what it has learned, and then raises the ``KeyboardInterrupt``.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import RecurrentAutoencoderTransformer
    >>> decline = np.random.default_rng(0).uniform(1, 5, size=(60, 2, 1))
    >>> priors = 100 * np.exp(-decline * np.linspace(0, 1, 20))
    >>> encoder = RecurrentAutoencoderTransformer(n_components=4, max_epochs=5, random_state=0)
    >>> latents = encoder.fit_transform(priors)
    >>> latents.shape
    (60, 4)
    >>> encoder.inverse_transform(latents).shape
    (60, 2, 20)
    """

    n_components: int | None = field(default=None, kw_only=False)
    groups: Any = None
    n_series: int | None = None
    architecture: str = "residual"
    hidden_size: int | None = None
    max_epochs: int | None = None
    patience: int | None = 20
    validation_fraction: float = 0.0
    batch_size: int = 32
    learning_rate: float | None = None
    device: str = "auto"
    callbacks: list[Any] | None = None
    warm_start: bool = False
    verbose: bool = False
    random_state: Any = None

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if isinstance(callbacks := self.callbacks, list | tuple):
            state["callbacks"] = type(callbacks)(map(without_tensors, callbacks))
        return state

    def _upgrade(self, version: int) -> None:
        if version < 2:
            self.__dict__.update(groups=None, _shared=None, _trends=[])

    def _fit(self, matrix: Array) -> None:
        try:
            interrupted = self._train(matrix) if self.groups is None else self._train_shared(matrix)
        finally:
            # After a failure, what is left of an earlier fit must keep its own columns.
            if hasattr(self, "weights_"):
                record_features(self, self._trained_layout)
        if interrupted:
            raise KeyboardInterrupt("The weights are kept: set warm_start=True and fit to go on.")

    def _train(self, matrix: Array) -> bool:
        """Store a new fitted state, and return whether training was interrupted."""
        from skdsi.transformers._autoencoder.model import Model
        from skdsi.transformers._autoencoder.training import Schedule, choose_device, train

        recipe = self._recipe(matrix.size)
        device = choose_device(self.device)
        design = self.architecture, self._count_components(matrix), recipe.hidden_size
        layout = guess_series(matrix, self.layout_)
        bounds = physical_bounds(matrix, layout)
        resumed = self.warm_start and hasattr(self, "weights_")
        if resumed:
            self._check_resumable(design, None)
            # The same seed keeps the same members out of training.
            sequences, seed = self._sequences, self._seed
        else:
            seed = int(check_random_state(self.random_state).randint(2**31 - 1))
            sequences = Sequences(matrix, layout, self.architecture == "paper")
        require_memory(matrix.nbytes + 8 * len(matrix) * sequences.size, "Training the autoencoder")

        model = Model(sequences, *design)
        schedule = Schedule(recipe.max_epochs, self.patience, self._progress if resumed else 0.0)
        history, interrupted = train(
            model.load(self.weights_, np.float32) if resumed else model,
            matrix,
            bounds,
            schedule,
            seed=seed,
            earlier_epochs=len(self.history_["train_loss"]) if resumed else 0,
            validation_fraction=self.validation_fraction,
            device=device,
            batch_size=int(self.batch_size),
            learning_rate=float(recipe.learning_rate),
            callbacks=list(self.callbacks or []),
            verbose=self.verbose,
        )

        self.history_: dict[str, Array] = {
            name: np.concatenate([self.history_[name] if resumed else [], losses])
            for name, losses in history.items()
        }
        self.weights_: dict[str, Array] = model.export()
        self.n_components_, self.device_ = design[1], str(device)
        self._design: tuple[str, int, int] = design
        self._sequences: Sequences = sequences
        self._seed: int = seed
        self._bounds = bounds
        self._trends: list[Trends] = [] if design[0] == "paper" else find_trends(matrix, layout)
        self._shared: SharedNetworks | None = None
        self._trained_layout: Layout = self.layout_
        self._progress: float = schedule.progress if interrupted else 0.0
        return interrupted

    def _train_shared(self, matrix: Array) -> bool:
        """Like `_train`, with a transformer of our own settings for each kind of well."""
        recipe, layout = self._recipe(0), guess_series(matrix, self.layout_)
        owners, count = owners_of(self.groups, layout), self.n_components or _COMPONENTS_OF_A_WELL
        design = self.architecture, count, recipe.hidden_size
        if resumed := self.warm_start and hasattr(self, "weights_"):
            self._check_resumable(design, owners)
        shared = copy.deepcopy(self._shared) if resumed else SharedNetworks(matrix, layout, owners)
        assert shared is not None
        curves = [shared.curves(matrix, kind) for kind in shared.kinds]
        epochs = max(_CURVES_IN_A_FIT // sum(map(len, curves)), _FEWEST_SHARED_EPOCHS)
        settings = self.get_params(deep=False) | {"groups": None, "n_series": None}
        settings["max_epochs"] = self.max_epochs or min(epochs, recipe.max_epochs)
        first, stopped_at = self._stopped_at or 0 if resumed else 0, None
        for at, (kind, rows) in list(enumerate(zip(shared.kinds, curves, strict=True)))[first:]:
            most = min(len(rows) - 1, rows.shape[1])
            kind.network = (kind.network or clone(self)).set_params(**settings)
            # After an interrupt, the remaining kinds get just enough to be usable.
            if stopped_at is not None:
                kind.network.set_params(max_epochs=1, callbacks=None)
            try:
                kind.network.set_params(n_components=min(count, most)).fit(rows)
            except KeyboardInterrupt:
                if stopped_at is not None or not hasattr(kind.network, "weights_"):
                    raise
                stopped_at = at
        shared.finish(matrix)

        commonest = max(shared.kinds, key=lambda kind: len(kind.wells)).network
        self.history_, self.device_ = commonest.history_, commonest.device_
        self.weights_ = {
            f"{at}.{name}": value
            for at, kind in enumerate(shared.kinds)
            for name, value in kind.network.weights_.items()
        }
        self.n_components_, self._shared, self._owners = shared.n_components, shared, owners
        self._design, self._trained_layout = design, self.layout_
        self._stopped_at: int | None = stopped_at
        return stopped_at is not None

    @property
    def groups_(self) -> dict[Any, slice]:
        """Where each group lies in the latent vector."""
        if (groups := self._groups()) is None:
            raise AttributeError("groups_ exists only after a fit with `groups`.")
        return groups.latents

    def _groups(self) -> Groups | None:
        return None if self._shared is None else self._shared.groups()

    def _recipe(self, n_values: int) -> _Recipe:
        """Check the parameters, and fill in those that the architecture decides."""
        if self.architecture not in tuple(_RECIPES):
            self._refuse("architecture", " or ".join(map(repr, _RECIPES)))
        for name in ("n_components", "hidden_size", "max_epochs", "patience", "batch_size"):
            if (value := getattr(self, name)) is not None or name == "batch_size":
                check_count(value, name)
        rate, share = self.learning_rate, self.validation_fraction
        if rate is not None and not (isinstance(rate, Real) and 0 < rate < np.inf):
            self._refuse("learning_rate", "a positive number")
        if not (isinstance(share, Real) and 0 <= share < 1):
            self._refuse("validation_fraction", "a number from 0 to below 1")
        if not isinstance(self.callbacks, list | tuple | None):
            self._refuse("callbacks", "a list of skorch callbacks")
        check_callbacks(self.callbacks or (), share)
        recipe = _RECIPES[self.architecture]
        epochs = recipe.max_epochs
        if self.architecture != "paper":
            epochs = min(epochs, max(_FEWEST_EPOCHS, _VALUES_IN_A_FIT // max(n_values, 1)))
        hidden_size = int(self.hidden_size or recipe.hidden_size)
        return _Recipe(hidden_size, int(self.max_epochs or epochs), rate or recipe.learning_rate)

    def _refuse(self, name: str, wanted: str) -> None:
        raise InputError(f"{setting(name)} is {getattr(self, name)!r}; it must be {wanted}.")

    def _count_components(self, matrix: Array) -> int:
        n_members, n_columns = matrix.shape
        most = min(n_members - 1, n_columns)
        if self.n_components is not None and self.n_components > most:
            notify(
                "fewer-components",
                f"{setting('n_components')} is {self.n_components}, but {n_members} runs of "
                f"{n_columns} columns allow at most {most}. Using {most}.",
            )
        return int(min(self.n_components or _USUAL_COMPONENTS, most))

    def _check_resumable(self, design: tuple[str, int, int], owners: Any) -> None:
        names = "architecture", "n_components", "hidden_size"
        changes = [
            f"{name} went from {old!r} to {new!r}"
            for name, old, new in zip(names, self._design, design, strict=True)
            if old != new
        ]
        if owners != (self._shared and self._owners):
            changes = ["the groups have changed"]
        if not self.layout_.columns().equals(self._trained_layout.columns()):
            changes = ["the ensemble has other columns"]
        if changes:
            raise InputError(
                f"warm_start cannot go on from the last fit: {'; '.join(changes)}. "
                "Set warm_start=False to train anew."
            )

    def _model(self) -> "Model":
        from skdsi.transformers._autoencoder.model import Model

        return Model(self._sequences, *self._design).load(self.weights_)

    def _encode(self, matrix: Array) -> Array:
        return (self._shared or self._model()).encode(matrix)

    def _decode(self, latents: Array) -> Array:
        if self._shared is not None:
            return self._shared.decode(latents)
        return self._decoder(np.arange(self.layout_.n_columns))(latents)

    def _decoder(self, columns: Array) -> Decoder:
        from skdsi.transformers._autoencoder.model import ColumnDecoder

        columns = np.asarray(columns, dtype=np.intp)
        if self._shared is not None:
            return self._shared.decoder(columns)
        return ColumnDecoder(self._model(), columns, *self._bounds, self._trends)
