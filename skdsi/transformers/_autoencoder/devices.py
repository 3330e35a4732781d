"""Where torch works."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch import nn

from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError

_FAILURES = AssertionError, ImportError, RuntimeError, TypeError


@contextmanager
def on_cpu() -> Iterator[None]:
    """Make new tensors on the CPU, whichever default device the user has set."""
    # The context slows every call, so it is entered only if need be.
    with nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu"):
        yield


def choose_device(name: Any) -> torch.device:
    """Resolve "auto" to the first of CUDA, MPS and the CPU that works. Refuse any that fails."""
    if name != "auto":
        try:
            return _tried(torch.device(name))
        except _FAILURES as error:
            raise InputError(
                f"{option('device', name)} cannot be used here. Give 'auto', 'cpu', or a GPU that "
                "this installation of torch supports, such as 'cuda:0' or 'mps'."
            ) from error
    for kind, backend in (("cuda", torch.cuda), ("mps", torch.backends.mps)):
        try:
            if backend.is_available():
                return _tried(torch.device(kind))
        except _FAILURES as error:
            notify(
                "device-unused",
                f"The {kind} device cannot train an LSTM, and is not used: {excerpt(error)}",
            )
    return torch.device("cpu")


@on_cpu()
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
