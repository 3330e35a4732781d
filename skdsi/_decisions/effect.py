"""How one series' future answers to the controls, given what the past shows of the field."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from skdsi._decisions.process import learn_kernel
from skdsi._numerics.arrays import Array
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.inverse import invert
from skdsi._numerics.leave_one_out import held_out_means
from skdsi._numerics.moments import principal_components

# These bound the cost, which grows with the cube of the members.
_MOST_LEARNERS, _MOST_IN_TRAINING = 200, 600
_SHAPES = 6


class Effect:
    """The future is mean(field, plan) + spread(plan) x a residual that stays with the run.

    The members must be in no order. `at_reference` has their futures under the `reference` plan.
    """

    def __init__(
        self, futures: Array, asinh: AsinhTransform, features: Array, plans: Array, reference: Array
    ) -> None:
        self.asinh, self.reference, transformed = asinh, reference, asinh(futures)
        self.centre = transformed.mean(axis=0)
        anomalies, few, n = transformed - self.centre, slice(_MOST_LEARNERS), len(futures)
        left, singular = (each[..., :_SHAPES] for each in principal_components(anomalies[few]))
        outputs = left * singular * np.sqrt(len(left)) / (np.linalg.norm(singular) or 1)
        self.kernel = kernel = learn_kernel(features[few], plans[few], outputs)

        n_training = min(n, _MOST_IN_TRAINING)
        self.features, self.plans = features[:n_training], plans[:n_training]
        field = kernel.field(features, self.features)
        own = field * kernel.plan(plans, self.plans)
        self.precision = invert(own[:n_training] + kernel.noise * np.eye(n_training))[0]
        self.weights = self.precision @ anomalies[:n_training]

        residuals = anomalies - held_out_means(own, self.precision, self.weights)
        self.forecasts = asinh.undo(transformed - residuals)
        self.spread = _learn_spread(plans, residuals)
        residuals = residuals * (self.spread(reference) / self.spread(plans))[:, None]
        products = field * kernel.plan(reference[None], self.plans)
        mean = held_out_means(products, self.precision, self.weights)
        self.at_reference = asinh.undo(self.centre + mean + residuals)

    def mover(self, futures: Array, features: Array, signs: Array) -> Callable[[Array], Array]:
        """The map from a plan to the futures of runs that have these under the reference plan.

        Each run adds the members' residuals to what they teach, with `signs` of its own. So it
        has its own draw of how well the effect is known.
        """
        field = self.kernel.field(features, self.features)
        before, transformed = (
            self.kernel.plan(self.reference[None], self.plans),
            self.asinh(futures),
        )
        residuals = transformed - self.centre - (field * before) @ self.weights
        # The held-out residuals, less the part that comes of leaving a member out.
        noise = self.weights * np.sqrt(self.kernel.noise / self.precision.diagonal())[:, None]

        def move(plan: Array) -> Array:
            change = field * (self.kernel.plan(plan[None], self.plans) - before)
            uncertainty = (change @ self.precision * signs[:, : len(noise)]) @ noise
            inflation = self.spread(plan) / self.spread(self.reference) - 1
            return self.asinh.undo(
                transformed + change @ self.weights + uncertainty + inflation * residuals
            )

        return move


def _learn_spread(plans: Array, residuals: Array) -> Callable[[Array], Array]:
    """hypot(1, a + b . plan), if that beats a constant by the Bayesian information criterion.

    A property that the past does not show still scales a control's effect.
    """
    squares, (n, count) = (residuals**2).mean(axis=1) + 1e-300, plans.shape
    inputs = np.column_stack([np.ones(n), plans])

    def objective(line: Array) -> tuple[float, Array]:
        variances = 1 + (along := inputs @ line) ** 2
        level = (shares := squares / variances).mean()
        slope = inputs.T @ ((1 - shares / level) * 2 * along / variances)
        return n * np.log(level) + np.log(variances).sum(), slope

    trend = inputs.T @ (np.sqrt(squares) / np.sqrt(squares).mean()) / n
    found = minimize(
        objective, 2 * trend, jac=True, method="L-BFGS-B", bounds=[(-30, 30)] * (count + 1)
    )
    is_real = found.fun + (count + 1) * np.log(n) < objective(np.zeros(count + 1))[0]
    line = found.x * is_real
    return lambda plan: np.hypot(1, line[0] + plan @ line[1:])
