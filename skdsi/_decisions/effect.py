"""How one series' future answers to the controls, given what the past shows of the field.

It is a Gaussian process whose kernel is a product: one factor of the field, one of the controls.
So a control's effect may depend on the field in any smooth way, and a change of plan leaves the
field's factor as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from skdsi._numerics.arrays import Array
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.inverse import invert
from skdsi._numerics.leave_one_out import held_out_means
from skdsi._numerics.moments import principal_components

# The field's constant, linear and curved parts; the controls' linear and curved ones; the noise.
_START = np.array([0.5, 0.3, 0.3, 0.3, 0.1, 0.05])
# The variance of each logarithm about its start. Runs that have no noise must be able to show it.
_PRIOR_VARIANCE, _OF_THE_NOISE = 6.0, 50.0
_LEAST_NOISE = 1e-6
_EVALUATIONS = 30
# These bound the cost, which grows with the cube of the members.
_MOST_FOR_HYPERPARAMETERS, _MOST_IN_TRAINING = 200, 600
_SHAPES = 6


@dataclass
class Kernel:
    """`of_field` and `of_plan` weight the features and the controls."""

    amplitudes: Array
    of_field: Array
    of_plan: Array

    @property
    def noise(self) -> float:
        return float(self.amplitudes[5]) + _LEAST_NOISE

    def field(self, points: Array, members: Array) -> Array:
        linear, curved = _parts(points, members, self.of_field)
        return self.amplitudes[0] + self.amplitudes[1] * linear + self.amplitudes[2] * curved

    def plan(self, points: Array, members: Array) -> Array:
        linear, curved = _parts(points, members, self.of_plan)
        return 1 + self.amplitudes[3] * linear + self.amplitudes[4] * curved


def _parts(points: Array, members: Array, weights: Array) -> tuple[Array, Array]:
    linear = (points * weights) @ members.T
    return linear, np.exp(linear - ((points**2 @ weights)[:, None] + members**2 @ weights) / 2)


def learn_kernel(features: Array, plans: Array, outputs: Array) -> Kernel:
    """The kernel that the marginal likelihood favours, for `outputs` of unit variance in all."""
    n, sizes = len(plans), (features.shape[1], plans.shape[1])
    prior = np.log(np.concatenate([_START, *(np.full(size, 0.5 / max(size, 1)) for size in sizes)]))
    variances = np.where(np.arange(len(prior)) == 5, _OF_THE_NOISE, _PRIOR_VARIANCE)

    def kernel_at(logs: Array) -> Kernel:
        return Kernel(*np.split(np.exp(logs), [len(_START), len(_START) + sizes[0]]))

    def objective(logs: Array) -> tuple[float, Array]:
        value, slope = _deviance(kernel_at(logs), features, plans, outputs)
        pull = (logs - prior) / variances
        return (value + pull @ (logs - prior) / 2) / n, (slope * np.exp(logs) + pull) / n

    bounds, budget = np.column_stack([prior - 12, prior + 5]), {"maxfun": _EVALUATIONS}
    found = minimize(objective, prior, jac=True, method="L-BFGS-B", bounds=bounds, options=budget)
    return kernel_at(found.x)


def _deviance(kernel: Kernel, features: Array, plans: Array, outputs: Array) -> tuple[float, Array]:
    """(y' K^-1 y + log det K) / 2, and its gradient in the kernel's parameters."""
    constant, straight, bent, plan_straight, plan_bent, _ = kernel.amplitudes
    linear, curved = _parts(features, features, kernel.of_field)
    plan_linear, plan_curved = _parts(plans, plans, kernel.of_plan)
    field = constant + straight * linear + bent * curved
    plan = 1 + plan_straight * plan_linear + plan_bent * plan_curved
    precision, half_log = invert(field * plan + kernel.noise * np.eye(len(plans)))
    solved = precision @ outputs
    by_gram = (precision - solved @ solved.T) / 2
    by_field, by_plan = by_gram * plan, by_gram * field
    by_amplitudes = [by_field.sum(), np.vdot(by_field, linear), np.vdot(by_field, curved)]
    by_amplitudes += [np.vdot(by_plan, plan_linear), np.vdot(by_plan, plan_curved), by_gram.trace()]
    by_weights = (
        _by_weights(features, straight * by_field, bent * curved * by_field),
        _by_weights(plans, plan_straight * by_plan, plan_bent * plan_curved * by_plan),
    )
    return np.vdot(solved, outputs) / 2 + half_log, np.concatenate([by_amplitudes, *by_weights])


def _by_weights(points: Array, by_linear: Array, by_exponent: Array) -> Array:
    products = ((by_linear + by_exponent) @ points * points).sum(axis=0)
    return products - by_exponent.sum(axis=1) @ points**2


class Effect:
    """The future is mean(field, plan) + spread(plan) x a residual that stays with the run.

    The members must be in no order. `at_reference` has their futures under the `reference` plan.
    """

    def __init__(
        self, futures: Array, asinh: AsinhTransform, features: Array, plans: Array, reference: Array
    ) -> None:
        self.asinh, self.reference, transformed = asinh, reference, asinh(futures)
        self.centre = transformed.mean(axis=0)
        anomalies, few = transformed - self.centre, slice(_MOST_FOR_HYPERPARAMETERS)
        left, singular = (each[..., :_SHAPES] for each in principal_components(anomalies[few]))
        outputs = left * singular * np.sqrt(len(left)) / (np.linalg.norm(singular) or 1)
        self.kernel = kernel = learn_kernel(features[few], plans[few], outputs)

        n_training = min(len(futures), _MOST_IN_TRAINING)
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

        Each run adds the members' residuals to the training outputs, with `signs` of its own. So
        it has its own draw of how well the effect is known.
        """
        field, transformed = self.kernel.field(features, self.features), self.asinh(futures)
        before = self.kernel.plan(self.reference[None], self.plans)
        residuals = transformed - self.centre - (field * before) @ self.weights
        # The held-out residuals, less the part that comes of leaving a member out.
        noise = self.weights * np.sqrt(self.kernel.noise / self.precision.diagonal())[:, None]

        def move(plan: Array) -> Array:
            change = field * (self.kernel.plan(plan[None], self.plans) - before)
            uncertainty = (change @ self.precision * signs[:, : len(noise)]) @ noise
            rescaling = (self.spread(plan) / self.spread(self.reference) - 1) * residuals
            return self.asinh.undo(transformed + change @ self.weights + uncertainty + rescaling)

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
    bounds = [(-30, 30)] * (count + 1)
    found = minimize(objective, 2 * trend, jac=True, method="L-BFGS-B", bounds=bounds)
    is_real = found.fun + (count + 1) * np.log(n) < objective(np.zeros(count + 1))[0]
    line = found.x * is_real
    return lambda plan: np.hypot(1, line[0] + plan @ line[1:])
