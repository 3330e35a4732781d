"""Training through skorch: device, batches, learning rate, stopping rule and progress bar."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from skorch import NeuralNet
from skorch.callbacks import Callback, EarlyStopping, GradientNormClipping, LRScheduler
from skorch.helper import predefined_split
from torch import Tensor, nn
from torch.utils.data import TensorDataset

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, option
from skdsi._support.progress import counting
from skdsi.exceptions import InputError
from skdsi.transformers._autoencoder.flow import fit_flow
from skdsi.transformers._autoencoder.model import Model, usual_modes

_WARM_UP_SHARE = 0.05
_COOL_DOWN_SHARE = 0.1
_LEAST_GAIN = 1e-3
_FLOW_UPDATES_PER_EPOCH = 15
_MOST_FLOW_UPDATES = 900


_DEVICE_FAILURES = AssertionError, ImportError, RuntimeError, TypeError


class Schedule(Callback):
    """Warms the learning rate up, lowers it linearly to zero, and cuts that short on a plateau.

    Stopping at a high rate would keep its noise in the weights, so a plateau skips to the last
    tenth of the schedule rather than to its end.
    """

    # Told of each epoch, for the progress bar.
    count: Callable[[int, str], None]

    def __init__(self, max_epochs: int, patience: int | None, progress: float) -> None:
        self.max_epochs, self.patience, self.progress = max_epochs, patience, progress
        self.epoch = min(round(progress * max_epochs), max_epochs - 1)

    def on_train_begin(self, net: NeuralNet, X: Any, **_: Any) -> None:
        self.n_batches = math.ceil(len(X) / net.batch_size)
        self.peaks = [group["lr"] for group in net.optimizer_.param_groups]
        self.sets_rate = not any(isinstance(other, LRScheduler) for _, other in net.callbacks_)
        self.n_updates, self.lowest, self.stale_epochs = 0, math.inf, 0

    def on_batch_begin(self, net: NeuralNet, training: bool, **_: Any) -> None:
        if not (training and self.sets_rate):
            return
        progress = (self.epoch + self.n_updates % self.n_batches / self.n_batches) / self.max_epochs
        self.n_updates += 1
        # Counted from this run's start, since a resumed run has to rebuild Adam's moments.
        warmth = min(1.0, self.n_updates / (_WARM_UP_SHARE * self.max_epochs * self.n_batches))
        for group, peak in zip(net.optimizer_.param_groups, self.peaks, strict=True):
            group["lr"] = peak * warmth * (1 - progress)

    def on_epoch_end(self, net: NeuralNet, dataset_valid: Any, **_: Any) -> None:
        loss = net.history[-1, "train_loss" if dataset_valid is None else "valid_loss"]
        if not math.isfinite(loss):
            raise InputError(
                f"Training diverged in epoch {len(net.history)}. "
                f"Lower learning_rate from {net.lr:g}."
            )
        self.epoch += 1
        if loss < (1 - _LEAST_GAIN) * self.lowest:
            self.lowest, self.stale_epochs = loss, 0
        else:
            self.stale_epochs += 1
        if self.stale_epochs == self.patience:
            self.epoch = max(self.epoch, math.floor((1 - _COOL_DOWN_SHARE) * self.max_epochs))
        self.progress = self.epoch / self.max_epochs
        if self.epoch == self.max_epochs:
            net.finished = True
        self.count(self.epoch, f"loss={net.history[-1, 'train_loss']:.3g}")


@dataclass
class _Batches:
    """Slices whole batches out of one tensor; a DataLoader would gather them row by row."""

    dataset: TensorDataset
    batch_size: int
    generator: torch.Generator | None = None

    def __len__(self) -> int:
        return math.ceil(len(self.dataset) / self.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        n, generator = len(self.dataset), self.generator
        order = torch.arange(n) if generator is None else torch.randperm(n, generator=generator)
        for rows in order.split(self.batch_size):
            batch = self.dataset.tensors[0][rows]
            yield batch, batch


class _Limits(nn.Module):
    """The physical limits of every entry; as the criterion, they follow the network's device."""

    def __init__(self, limits: Tensor) -> None:
        super().__init__()
        self.register_buffer("limits", limits)


class _Net(NeuralNet):
    finished = False
    interrupted = False

    def infer(self, x: Tensor, **_: Any) -> Tensor:
        return self.module_(x.to(self.device), self.iterator_train__generator)

    def get_loss(self, y_pred: Tensor, y_true: Tensor, *_: Any, **__: Any) -> Tensor:
        return self.module_.loss(y_pred, y_true.to(y_pred.device), *self.criterion_.limits)

    def notify(self, method_name: str, **kwargs: Any) -> None:
        if method_name == "on_epoch_begin" and self.finished:
            raise KeyboardInterrupt
        super().notify(method_name, **kwargs)

    def fit_loop(self, *args: Any, **kwargs: Any) -> "_Net":
        # skorch ends training early by KeyboardInterrupt, and so swallows the user's too.
        try:
            super().fit_loop(*args, **kwargs)
        except KeyboardInterrupt:
            self.interrupted = not self.finished and not any(
                isinstance(callback, EarlyStopping) and callback.misses_ >= callback.patience
                for _, callback in self.callbacks_
            )
        return self


@usual_modes()
@torch.enable_grad()
def train(
    model: Model,
    matrix: Array,
    bounds: tuple[Array, Array],
    schedule: Schedule,
    *,
    seed: int,
    earlier_epochs: int,
    validation_fraction: float,
    device: torch.device,
    batch_size: int,
    learning_rate: float,
    callbacks: list[Any],
    verbose: bool,
) -> tuple[dict[str, list[float]], bool]:
    """Train `model` in place, from its weights if it has any. It ends on the CPU.

    Return the losses of each whole epoch, and whether the user cut the run short.
    """
    generator = torch.Generator().manual_seed(seed)
    sequences = torch.from_numpy(model.sequences.arrange(matrix, np.float32))
    limits = torch.from_numpy(model.sequences.arrange(np.array(bounds), np.float32))
    members, held_out = _split(sequences, validation_fraction, seed)
    network = model.network
    if network.to_values.weight.is_meta:
        model.allocate().network.start(members, generator)

    net = _Net(
        network,
        criterion=_Limits(limits),
        optimizer=torch.optim.AdamW,
        optimizer__param_groups=[
            (name, {"lr": learning_rate * share}) for name, share in network.slow_weights().items()
        ],
        optimizer__betas=(0.9, 0.99),
        optimizer__weight_decay=network.weight_decay,
        optimizer__fused=device.type == "cpu" or None,
        lr=learning_rate,
        max_epochs=schedule.max_epochs,
        batch_size=batch_size,
        iterator_train=_Batches,
        iterator_train__generator=generator,
        iterator_valid=_Batches,
        train_split=predefined_split(TensorDataset(held_out, held_out)) if len(held_out) else None,
        callbacks=[GradientNormClipping(1.0), schedule, *callbacks],
        callbacks__print_log=None,
        device=device,
        verbose=0,
    )
    with counting("Training", schedule.max_epochs, "epoch", verbose) as schedule.count:
        net.fit(TensorDataset(members, members), None)
    network.cpu().eval()

    if model.flow is not None:
        with torch.no_grad():
            latents = torch.cat([network.encode(part) for part in sequences.split(batch_size)])
        all_epochs = earlier_epochs + schedule.max_epochs
        n_updates = min(_MOST_FLOW_UPDATES, _FLOW_UPDATES_PER_EPOCH * all_epochs)
        model.flow.start(latents, generator)
        try:
            # Someone who has just interrupted is not kept waiting for it.
            fit_flow(model.flow, latents, 0 if net.interrupted else n_updates, generator)
        except KeyboardInterrupt:
            net.interrupted = True
    epochs = [epoch for epoch in net.history if "train_loss" in epoch]
    names = "train_loss", "valid_loss"
    return {name: [each.get(name, math.nan) for each in epochs] for name in names}, net.interrupted


def _split(sequences: Tensor, fraction: float, seed: int) -> tuple[Tensor, Tensor]:
    n_held_out = min(math.ceil(fraction * len(sequences)), len(sequences) - 1)
    if not n_held_out:
        return sequences, sequences[:0]
    order = torch.from_numpy(np.random.default_rng(seed).permutation(len(sequences)))
    return sequences[order[n_held_out:]], sequences[order[:n_held_out]]


def choose_device(name: Any) -> torch.device:
    """Resolve "auto" to the first of CUDA, MPS and the CPU that works. Refuse any that fails."""
    if name != "auto":
        try:
            return _tried(torch.device(name))
        except _DEVICE_FAILURES as error:
            raise InputError(
                f"{option('device', name)} cannot be used here. Give 'auto', 'cpu', or a GPU that "
                "this installation of torch supports, such as 'cuda:0' or 'mps'."
            ) from error
    for kind, backend in (("cuda", torch.cuda), ("mps", torch.backends.mps)):
        try:
            if backend.is_available():
                return _tried(torch.device(kind))
        except _DEVICE_FAILURES as error:
            notify(
                "device-unused",
                f"The {kind} device cannot train an LSTM, and is not used: {excerpt(error)}",
            )
    return torch.device("cpu")


@usual_modes()
@torch.enable_grad()
def _tried(device: torch.device) -> torch.device:
    """A device may hold tensors, yet lack the kernels or the library that an LSTM needs."""
    if device.type != "cpu":
        with torch.random.fork_rng(devices=[]):
            lstm = nn.LSTM(2, 2, num_layers=3, batch_first=True).to(device)
        loss = lstm(torch.ones(2, 2, 2).to(device))[0].sum()
        loss.backward()
        loss.cpu().item()
    return device
