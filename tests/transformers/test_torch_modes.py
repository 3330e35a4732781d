"""The modes that a user has set in torch do not change what is learned or sampled."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skdsi import RecurrentAutoencoderTransformer, RMLSampler

torch = pytest.importorskip("torch")
RUNS = np.random.default_rng(0).normal(size=(60, 8)).cumsum(axis=1)


def samples_under(mode):
    encoder = RecurrentAutoencoderTransformer(n_components=2, max_epochs=2, random_state=0)
    settings = {"observed": [1, 3], "noise": 2.0, "n_samples": 5, "random_state": 0}
    with mode():
        return RMLSampler(transformer=encoder, **settings).fit(RUNS).predict([0.5, 1.0])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "mode", [torch.no_grad, torch.inference_mode, partial(torch.autocast, "cpu")]
)
def test_training_and_gradients_work_in_any_mode(mode):
    assert_array_equal(samples_under(mode), samples_under(nullcontext))
