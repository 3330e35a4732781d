"""What is found to be doubtful, as data. Only a public function turns it into a warning.

Any code may `notify`. The finding goes to the innermost listener of the calling thread, so that
work can be silenced or collected without a change to the process's warning filters.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from skdsi.exceptions import InputWarning

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Finding:
    """`code` names its kind. A `harmless` one tells how input was read, and casts no doubt."""

    code: str
    text: str
    series: tuple[Any, ...] = ()
    category: type[Warning] = InputWarning
    harmless: bool = False

    @classmethod
    def of(cls, note: object) -> "Finding":
        """The finding behind one of our warnings or its message. Other text has the code "note"."""
        if isinstance(note, Finding):
            return note
        text = str(note.message if isinstance(note, warnings.WarningMessage) else note).strip()
        return _WARNED.get(text) or cls("note", text)


# The latest findings that became warnings, by their text, which is often all that a caller keeps.
_WARNED: dict[str, Finding] = {}
_MOST_WARNED = 1000
_LISTENER: ContextVar[Callable[[Finding], None] | None] = ContextVar("findings", default=None)


def notify(
    code: str,
    text: str,
    series: Iterable[Any] = (),
    *,
    category: type[Warning] = InputWarning,
    harmless: bool = False,
) -> None:
    pass_on([Finding(code, text, tuple(dict.fromkeys(series)), category, harmless)])


def pass_on(findings: Iterable[Finding]) -> None:
    """Hand `findings` to the listener. With none, the caller of our caller is warned."""
    for finding in findings:
        if (listener := _LISTENER.get()) is not None:
            listener(finding)
        else:
            _WARNED[finding.text] = _WARNED.pop(finding.text, finding)
            for text in list(_WARNED)[:-_MOST_WARNED]:
                _WARNED.pop(text, None)
            warnings.warn(finding.text, finding.category, stacklevel=3)


@contextmanager
def assigned(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable this value within a block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


listening = partial(assigned, _LISTENER)


@contextmanager
def collected() -> Iterator[list[Finding]]:
    """Keep the findings of a block, which then go no further."""
    findings: list[Finding] = []
    with listening(findings.append):
        yield findings


@contextmanager
def recorded(*, unless: str = "") -> Iterator[list[Finding]]:
    """Keep the findings of a block, and pass them on too, `unless` they have this code."""
    try:
        with collected() as findings:
            yield findings
    finally:
        pass_on(finding for finding in findings if finding.code != unless)


def warns(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a public function warn of its findings as it ends, unless its caller is listening."""

    @wraps(function)
    def warning(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if _LISTENER.get() is not None:
            return function(*args, **kwargs)
        try:
            with collected() as findings:
                return function(*args, **kwargs)
        finally:
            pass_on(dict.fromkeys(findings))

    return warning
