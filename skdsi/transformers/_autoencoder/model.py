"""A network and its flow: built from sizes, stored as arrays, and run in float64 on the CPU.

Whatever device trained it, a model therefore gives the same numbers everywhere, and its
derivatives need neither cuDNN, which refuses them outside training, nor float64 on MPS.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from skdsi._numerics.arrays import Array, blocks
from skdsi._support.checks import require_memory
from skdsi.transformers._autoencoder.flow import Flow
from skdsi.transformers._autoencoder.network import Network, PaperNetwork, ResidualNetwork
from skdsi.transformers._autoencoder.sequences import Sequences
from skdsi.transformers._autoencoder.trends import Trends

# Gates and states of three layers that autograd keeps for each unit and step, in bytes.
_TAPE_BYTES = 3 * 8 * 8


@contextmanager
def usual_modes() -> Iterator[None]:
    """Make new tensors on the CPU and able to have gradients, whichever modes the user has set."""
    with ExitStack() as stack:
        # A context slows every call, so each is entered only if need be.
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        # enable_grad undoes no_grad, but not this.
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.autocast("cpu", enabled=False))
        yield


class Model(nn.Module):
    """Has shapes but no values until `allocate` or `load`, so it draws no random numbers."""

    @usual_modes()
    def __init__(
        self, sequences: Sequences, architecture: str, n_components: int, hidden_size: int
    ) -> None:
        super().__init__()
        self.sequences = sequences
        paper = architecture == "paper"
        kind = PaperNetwork if paper else ResidualNetwork
        with torch.device("meta"):
            self.network: Network = kind(sequences, n_components, hidden_size)
            self.flow = None if paper else Flow(n_components)

    def allocate(self) -> Self:
        """Give the weights float32 zeros, to be started and trained."""
        shapes = {name: value.shape for name, value in self.state_dict().items()}
        return self.load({name: np.zeros(shape) for name, shape in shapes.items()}, np.float32)

    @usual_modes()
    def load(self, weights: dict[str, Array], dtype: type = np.float64) -> Self:
        """Take a copy of stored weights."""
        state = {key: torch.from_numpy(np.array(w, dtype, order="C")) for key, w in weights.items()}
        if (flow := self.flow) is not None and len(state["flow.weights.0"]) == len(flow.groups):
            # Format 1 has a single copy.
            with torch.device("meta"):
                self.flow = Flow(len(flow.mean), copies=1)
        self.load_state_dict(state, assign=True)
        return self

    def export(self) -> dict[str, Array]:
        return {name: value.numpy().copy() for name, value in self.state_dict().items()}

    def row_blocks(self, n_rows: int, n_steps: int, n_values: int) -> Iterator[slice]:
        """Slices of rows whose values and LSTM gates take little memory."""
        return blocks(n_rows, n_values + 4 * n_steps * self.network.hidden_size)

    @usual_modes()
    @torch.no_grad()
    def encode(self, matrix: Array) -> Array:
        parts = []
        for rows in self.row_blocks(len(matrix), self.sequences.n_steps, self.sequences.size):
            latents = self.network.encode(torch.from_numpy(self.sequences.arrange(matrix[rows])))
            parts.append(latents if self.flow is None else self.flow.to_normal(latents))
        return torch.cat(parts).numpy()


class ColumnDecoder:
    """Decodes some columns, and runs the LSTMs no further than those need."""

    @usual_modes()
    def __init__(
        self, model: Model, asked: Array, lower: Array, upper: Array, trends: Sequence[Trends]
    ) -> None:
        self.model = model.requires_grad_(False)
        sequences, self.n_columns = model.sequences, len(asked)
        grids = [each.needed_for(asked) for each in trends]
        columns = np.unique(np.concatenate([asked, *map(np.ravel, grids)]))
        columns = columns[np.argsort(sequences.entries[columns])]
        entries = sequences.entries[columns]

        def places(part: Array) -> Tensor:
            return torch.from_numpy(np.searchsorted(entries, sequences.entries[part]))

        self.asked, self.width = places(asked), len(columns)
        self.trends = [(t, places(at)) for t, at in zip(trends, grids, strict=True) if at.size]
        self.output = model.network.output_at(torch.from_numpy(entries))
        steps, slots = np.divmod(entries, sequences.width)
        self.n_steps = int(steps.max(initial=0)) + 1
        weight, bias = model.network.readout()
        by_step = torch.from_numpy(slots).split(np.bincount(steps, minlength=1).tolist())
        self.readouts = [(weight[own], bias[own]) for own in by_step]
        by_column = (each[columns] for each in (sequences.centre, sequences.scale, lower, upper))
        self.centre, self.scale, self.lower, self.upper = map(torch.tensor, by_column)

    @usual_modes()
    @torch.no_grad()
    def __call__(self, latents: Array) -> Array:
        values = np.empty((len(latents), self.n_columns))
        for rows in self.model.row_blocks(len(latents), self.n_steps, self.width):
            values[rows] = self._decode(torch.from_numpy(np.array(latents[rows], float))).numpy()
        return values

    @usual_modes()
    def with_pullback(self, latents: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Also return the map from a gradient in the columns to one in the latents."""
        n_states = len(latents) * self.n_steps * self.model.network.hidden_size
        require_memory(_TAPE_BYTES * n_states, f"Differentiating {len(latents):,} rows")
        inputs = torch.from_numpy(np.array(latents, float)).requires_grad_()
        with torch.enable_grad():
            values = self._decode(inputs)

        @usual_modes()
        def pullback(gradient: Array) -> Array:
            weights = torch.from_numpy(np.array(gradient, float))
            return torch.autograd.grad(values, inputs, weights, retain_graph=True)[0].numpy()

        return values.detach().numpy(), pullback

    def _decode(self, latents: Tensor) -> Tensor:
        network, flow = self.model.network, self.model.flow
        if flow is not None:
            latents = flow.from_normal(latents)
        states = network.states(latents, self.n_steps).unbind(1)
        pairs = zip(states, self.readouts, strict=True)
        dense = [nn.functional.linear(state, *readout) for state, readout in pairs]
        values = self.centre.addcmul(self.output(torch.cat(dense, 1), latents), self.scale)
        for trends, at in self.trends:
            smooth = _without_ripples(values[:, at], self.lower[at], self.upper[at], trends)
            values = values.index_copy(1, at.flatten(), smooth.flatten(1))
        return values.clamp(self.lower, self.upper)[:, self.asked]


def _without_ripples(values: Tensor, lower: Tensor, upper: Tensor, trends: Trends) -> Tensor:
    """`values` has the shape (rows, series, times), and is not clipped yet."""
    count, rises = len(trends.signs), torch.from_numpy(trends.signs > 0)[:, None]
    own = values[:, :count].clamp(lower[:count], upper[:count])
    padded = nn.functional.pad(own, (0, trends.reach), value=torch.inf)
    rising = (-nn.functional.max_pool1d(-padded, trends.reach + 1, 1)).cummax(2).values
    smooth = rising.where(rises, own.cummin(2).values)
    change = (smooth - values[:, :count]) * (smooth != own)
    return torch.cat([smooth, values[:, count:] + torch.tensor(trends.followers) @ change], 1)
