"""The two recurrent autoencoders, as torch modules on sequences (members, steps, width)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import torch
from sklearn.utils.extmath import randomized_svd
from torch import Tensor, nn

from skdsi.transformers._autoencoder.sequences import Sequences

_TIME_FEATURES = 16
# Relative size below which a direction of float32 data is rounding, not variation.
_NEGLIGIBLE = 1e-5
# Simulators close their balances to a few digits only.
_IDENTITY_TOLERANCE = 1e-3
_MOST_SERIES_IN_IDENTITIES = 2000
# The size of the corrections and of the noise, relative to what PCA leaves out.
_VALUE_GAIN = 20.0
_LATENT_GAIN = 3.0
_LATENT_NOISE = 0.25
_INPUT_GAIN = 3.0
_INPUTS_AT_FULL_RATE = 32


class Network(nn.Module, ABC):
    """An LSTM and a dense layer encode; three LSTM layers and a dense layer decode."""

    weight_decay = 0.0

    def __init__(
        self, grid: Sequences, n_components: int, hidden_size: int, inputs: tuple[int, int]
    ) -> None:
        """`inputs` are the widths that the encoder and the decoder take in at each step."""
        super().__init__()
        self.n_steps, self.hidden_size = grid.n_steps, hidden_size
        self.encoder = nn.LSTM(inputs[0], hidden_size, batch_first=True)
        self.to_latents = nn.Linear(grid.n_steps * hidden_size, n_components)
        self.decoder = nn.LSTM(inputs[1], hidden_size, num_layers=3, batch_first=True)
        self.to_values = nn.Linear(hidden_size, grid.width)

    @abstractmethod
    def encode(self, sequences: Tensor) -> Tensor: ...

    @abstractmethod
    def states(self, latents: Tensor, n_steps: int) -> Tensor:
        """Run the decoder over its first `n_steps`."""

    @abstractmethod
    def output_at(self, entries: Tensor | slice) -> Callable[[Tensor, Tensor], Tensor]:
        """The map from the dense layer's output and the latents to some entries of the grid."""

    @abstractmethod
    def loss(self, decoded: Tensor, target: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        """The training loss, given the physical limits of each entry."""

    @abstractmethod
    def slow_weights(self) -> dict[str, float]:
        """Shares of the learning rate: Adam moves all of a unit's many weights at once."""

    def readout(self) -> tuple[Tensor, Tensor]:
        """The weight and bias that map a decoder state to one step."""
        return self.to_values.weight, self.to_values.bias

    def perturb(self, latents: Tensor, generator: torch.Generator) -> Tensor:
        """What the decoder is given in training."""
        return latents

    def start(self, sequences: Tensor, generator: torch.Generator) -> None:
        """Set the initial weights. They follow torch's defaults, but from our own generator."""
        for layer in self.children():
            fan_in = layer.in_features if isinstance(layer, nn.Linear) else self.hidden_size
            for weight in layer.parameters():
                nn.init.uniform_(weight, -(fan_in**-0.5), fan_in**-0.5, generator)

    def forward(self, sequences: Tensor, generator: torch.Generator | None = None) -> Tensor:
        latents = self.encode(sequences)
        if self.training and generator is not None:
            latents = self.perturb(latents, generator)
        # On MPS, some releases of torch get a dense layer wrong unless all of it is contiguous.
        layer = self.states(latents, self.n_steps), *self.readout()
        dense = nn.functional.linear(*(each.contiguous() for each in layer))
        return self.output_at(slice(None))(dense.flatten(1), latents).view_as(sequences)


class PaperNetwork(Network):
    """The layers and the loss of Jiang and Durlofsky."""

    def __init__(self, grid: Sequences, n_components: int, hidden_size: int) -> None:
        super().__init__(grid, n_components, hidden_size, (grid.width, n_components))

    def encode(self, sequences: Tensor) -> Tensor:
        return self.to_latents(self.encoder(sequences)[0].flatten(1))

    def states(self, latents: Tensor, n_steps: int) -> Tensor:
        return self.decoder(latents[:, None].repeat(1, n_steps, 1))[0]

    def output_at(self, entries: Tensor | slice) -> Callable[[Tensor, Tensor], Tensor]:
        return lambda dense, latents: dense.tanh()

    def loss(self, decoded: Tensor, target: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        """The loss of Jiang and Durlofsky, divided by the number of entries in a member:

            L_RAE = (1 / N_r) sum_i ||d_i - d_hat_i||^2

        `target` holds d_i and `decoded` holds d_hat_i = f_d(f_e(d_i)), scaled, for a batch of
        N_r members. Both have the shape (N_r, N_t, N_qoi).
        """
        padding = (lower == 0) & (upper == 0)
        return (decoded - target).masked_fill(padding, 0).square().mean()

    def slow_weights(self) -> dict[str, float]:
        return {"to_latents.weight": 0.05}


class ResidualNetwork(Network):
    """Principal components, with LSTMs that learn corrections to both directions of the map."""

    weight_decay = 0.1

    projection: Tensor
    components: Tensor
    identities: Tensor
    latent_gain: Tensor
    value_gain: Tensor

    def __init__(self, grid: Sequences, n_components: int, hidden_size: int) -> None:
        inputs = hidden_size, n_components + _TIME_FEATURES
        super().__init__(grid, n_components, hidden_size, inputs)
        n_aligned, n_times = grid.aligned
        self.aligned = (n_aligned if n_aligned <= _MOST_SERIES_IN_IDENTITIES else 1), n_times
        self.from_values = nn.Linear(grid.width, hidden_size)
        self.time_features = nn.Parameter(torch.empty(grid.n_steps, _TIME_FEATURES))
        self.register_buffer("components", torch.empty(n_components, grid.size))
        self.register_buffer("projection", torch.empty(n_components))
        self.register_buffer("identities", torch.empty(self.aligned[0], self.aligned[0]))
        self.register_buffer("latent_gain", torch.empty(()))
        self.register_buffer("value_gain", torch.empty(()))

    @torch.no_grad()
    def start(self, sequences: Tensor, generator: torch.Generator) -> None:
        """Begin as exactly PCA, with corrections sized to what PCA leaves out."""
        super().start(sequences, generator)
        self.time_features.normal_(generator=generator)
        for weight in (*self.to_latents.parameters(), *self.to_values.parameters()):
            weight.zero_()
        for name, weight in self.decoder.named_parameters():
            # At torch's default size the signal fades on its way through three layers.
            if name.startswith("weight_ih"):
                weight.mul_(_INPUT_GAIN)
        self._start_linear_path(sequences.flatten(1), generator)
        self._find_identities(sequences)

    def _start_linear_path(self, rows: Tensor, generator: torch.Generator) -> None:
        n_components = len(self.components)
        seed = int(torch.randint(2**31, (), generator=generator))
        found = randomized_svd(
            rows.numpy(), n_components + 1, n_oversamples=20, n_iter=4, random_state=seed
        )
        spread = torch.zeros(n_components + 1)
        spread[: len(found[1])] = torch.from_numpy(found[1]) / len(rows) ** 0.5
        rank = min(n_components, int((spread > _NEGLIGIBLE * spread[0]).sum()))
        axes = torch.from_numpy(found[2][:rank])
        # Latents halfway to white: the LSTM sees the small ones, and noise falls mostly on them.
        length = (spread[0] * spread[:rank]).sqrt()
        self.components.zero_()[:rank] = length[:, None] * axes
        self.projection.zero_()[:rank] = length**-2
        left_out = sum((part - part @ axes.T @ axes).square().sum() for part in rows.split(64))
        self.value_gain.fill_(min(1.0, _VALUE_GAIN * float(left_out / rows.numel()) ** 0.5))
        self.latent_gain.fill_(float(spread[-1] / spread[0]) ** 0.5 if rank == n_components else 0)

    def _find_identities(self, sequences: Tensor) -> None:
        """Find the sums of series, such as injection less production, that never vary."""
        n_series, n_times = self.aligned
        scatter = torch.zeros(n_series, n_series, dtype=torch.float64)
        for part in sequences[..., : n_series * n_times].split(16):
            by_series = part.unflatten(2, self.aligned).movedim(2, 0).flatten(1).double()
            scatter += by_series @ by_series.T
        variance, directions = torch.linalg.eigh(scatter)
        fixed = directions[:, variance <= _IDENTITY_TOLERANCE**2 * variance[-1]]
        self.identities.copy_(fixed @ fixed.T)

    def encode(self, sequences: Tensor) -> Tensor:
        linear = sequences.flatten(1) @ self.components.T * self.projection
        states = self.encoder(self.from_values(sequences))[0]
        return linear + _LATENT_GAIN * self.latent_gain * self.to_latents(states.flatten(1))

    def perturb(self, latents: Tensor, generator: torch.Generator) -> Tensor:
        # Drawn on the CPU, so that one generator serves every device.
        noise = torch.randn(latents.shape, generator=generator, dtype=latents.dtype)
        return latents + _LATENT_NOISE * self.latent_gain * noise.to(latents.device)

    def states(self, latents: Tensor, n_steps: int) -> Tensor:
        time = self.time_features[:n_steps].expand(len(latents), -1, -1)
        return self.decoder(torch.cat([latents[:, None].expand(-1, n_steps, -1), time], 2))[0]

    def readout(self) -> tuple[Tensor, Tensor]:
        n_series, n_times = self.aligned
        layer = torch.column_stack(super().readout()) * self.value_gain
        block, rest = layer[: n_series * n_times], layer[n_series * n_times :]
        forbidden = self.identities @ block.reshape(n_series, -1)
        layer = torch.cat([block - forbidden.view_as(block), rest])
        return layer[:, :-1], layer[:, -1]

    def output_at(self, entries: Tensor | slice) -> Callable[[Tensor, Tensor], Tensor]:
        return partial(torch.addmm, mat2=self.components[:, entries])

    def loss(self, decoded: Tensor, target: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        """(1 / N_r) sum_i ||d_i - d_hat_i|| / sqrt(N_f): the paper's loss without its square."""
        # Overshooting a limit is free only where the member is on it; elsewhere the clamp
        # would hide the error from the gradient.
        on_limit = ((target <= lower) & (decoded < lower)) | ((target >= upper) & (decoded > upper))
        error = (decoded - target).masked_fill(on_limit, 0).flatten(1)
        # Norms rather than their squares, so that a few odd members do not set the weights.
        return torch.linalg.vector_norm(error, dim=1).mean() / error.shape[1] ** 0.5

    def slow_weights(self) -> dict[str, float]:
        return {
            name: min(1.0, _INPUTS_AT_FULL_RATE / self.get_parameter(name).shape[1])
            for name in ("from_values.weight", "to_latents.weight")
        }
