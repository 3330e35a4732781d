"""The ``skdsi`` command. Each subcommand is a function in ``_commands.subcommands``."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from skdsi._commands.console import Console
from skdsi._commands.failures import explain, termination_as_exception
from skdsi._commands.flags import FLAGS_OF_KEYWORDS
from skdsi._commands.parser import COMMANDS, parse
from skdsi._support.findings import assigned
from skdsi._support.messages import spelled_as
from skdsi._support.progress import USES_IDLE_CORES

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after ``skdsi``. By default, those of the process.

    Returns
    -------
    int
        The exit status: 0 on success, 2 for a wrong command line, 1 for another failure, and 128
        plus the signal's number after an interruption.

    Examples
    --------
    >>> from skdsi.cli import main
    >>> main(["--version"])
    skdsi ...
    0
    """
    console = Console()
    try:
        with termination_as_exception():
            _run(argv, console)
            # A closed pipe has to show here, not while the interpreter shuts down.
            print(end="", flush=True)
    except (Exception, KeyboardInterrupt) as failure:
        if os.environ.get("SKDSI_TRACEBACK"):
            raise
        message, status = explain(failure)
        console.fail(message)
        return status
    return 0


def _run(argv: Sequence[str] | None, console: Console) -> None:
    try:
        args = parse(sys.argv[1:] if argv is None else list(argv))
    except SystemExit:  # How argparse ends --help and --version.
        return
    console.quiet = args.quiet
    # Imported this late so that --help and mistakes in the flags answer at once.
    with _without_collecting() if argv is None else nullcontext():
        module = import_module(f"skdsi._commands.subcommands.{COMMANDS[args.command].module}")
    with (
        console.showing_findings(owns_process=argv is None),
        spelled_as(FLAGS_OF_KEYWORDS),
        assigned(USES_IDLE_CORES, vars(args).get("jobs") is None),
    ):
        getattr(module, args.command)(args, console)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """What is imported lasts, and searching it for garbage would take a fifth of the start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
