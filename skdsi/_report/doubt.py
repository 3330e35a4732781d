"""One reason to doubt a forecast."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Doubt:
    """`code` is that of the findings that say the same. `subject` names any well at fault."""

    headline: str
    explanation: str
    code: str | None = None
    details: tuple[str, ...] = ()
    subject: str = ""

    def __str__(self) -> str:
        return f"{self.headline} {self.explanation}".strip()
