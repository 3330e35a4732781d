from . import datasets as datasets
from . import diagnostics as diagnostics
from . import exceptions as exceptions
from . import io as io
from . import metrics as metrics
from . import plotting as plotting
from ._conditioning.pipeline import make_pipeline as make_pipeline
from ._constraints.settings import Constraints as Constraints
from ._data.measurements.model_error import ModelError as ModelError
from ._data.measurements.noise import CorrelatedNoise as CorrelatedNoise
from ._data.measurements.noise import RelativeNoise as RelativeNoise
from ._data.measurements.observations import Observations as Observations
from ._maps.map import Map as Map
from ._planning import Plan as Plan
from ._planning import optimize_controls as optimize_controls
from ._results.posterior import Posterior as Posterior
from .samplers._auto import AutoSampler as AutoSampler
from .samplers._esmda import DistanceLocalization as DistanceLocalization
from .samplers._esmda import ESMDARegressor as ESMDARegressor
from .samplers._hybrid import HybridSampler as HybridSampler
from .samplers._local import LocalSampler as LocalSampler
from .samplers._rejection import RejectionSampler as RejectionSampler
from .samplers._rml import RMLSampler as RMLSampler
from .transformers._autoencoder import (
    RecurrentAutoencoderTransformer as RecurrentAutoencoderTransformer,
)
from .transformers._pca_histogram import PCAHistogramTransformer as PCAHistogramTransformer

__version__: str
