"""The wording of errors and findings. Options are spelled as their reader would type them."""

import difflib
import shlex
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

from skdsi._support.findings import assigned

NAMED_AT_MOST = 5
# The command sets this to the flag of each keyword.
FLAGS: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)
spelled_as = partial(assigned, FLAGS)


def option(keyword: str, value: object = ...) -> str:
    """As in ``n_jobs=2``, or else ``--jobs 2``. A flag is repeated for a list or a dict."""
    if (flag := (FLAGS.get() or {}).get(keyword)) is None:
        return f"`{keyword}={'...' if value is ... else repr(value)}`"
    if value is ... or isinstance(value, bool):
        return f"--{'no-' * (value is False)}{flag}"
    if isinstance(value, Mapping):
        pairs = [(key, each) for key in value for each in _listed(value[key])]
        return " ".join(option(keyword, f"{key}={each}") for key, each in pairs)
    if isinstance(value, list):
        return " ".join(option(keyword, each) for each in value)
    # Bare, these two would read as the punctuation of the sentence.
    return f"--{flag} {repr(value) if value in (',', '.') else shlex.quote(str(value))}"


def _listed(value: object) -> Iterable[Any]:
    return value if isinstance(value, list | tuple) else [value]


def setting(keyword: str) -> str:
    """The name alone."""
    return option(keyword) if keyword in (FLAGS.get() or {}) else keyword


def advice(in_python: str, for_command: str) -> str:
    """For the few remedies that differ by more than their spelling."""
    return in_python if FLAGS.get() is None else for_command


def excerpt(text: object, limit: int = 120) -> str:
    """Text from a file, or a library's complaint, made fit for one line."""
    line = " ".join(str(text)[: 10 * limit].split()).rstrip(".")
    line = "".join(character if character.isprintable() else "?" for character in line)
    return line if len(line) <= limit else f"{line[:limit]}..."


def listing(
    items: Iterable[Any], limit: int = NAMED_AT_MOST, spell: Callable[[Any], str] | None = None
) -> str:
    """The first few of `items`, and a count of the rest."""
    items = list(items)
    shown = ", ".join(spell(item) if spell else excerpt(item, 240) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('s') else 's'}"


def closest(name: object, names: Iterable[Any]) -> str:
    """A sentence with the few of `names` that may have been meant."""
    folded = {str(each).casefold(): each for each in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=3, cutoff=0)
    return f"Closest names: {listing(folded[each] for each in close)}."
