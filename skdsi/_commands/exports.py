"""What `--export` hands to other programs: a workbook, and summary or Arrow files."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from skdsi import io
from skdsi._results.posterior import Posterior
from skdsi._support.checks import require
from skdsi.io._scratch import temporary_folder

WORKBOOK, SUMMARIES = "forecast.xlsx", "summary"
_FORMATS = {"summary": "smspec", "arrow": "arrow"}


def exported_names(args: Namespace) -> list[str]:
    return [WORKBOOK if each == "workbook" else SUMMARIES for each in args.export or ()]


def check_exports(args: Namespace, stand_in: Posterior) -> None:
    """Writing one sample finds a missing package, or times that the format cannot hold."""
    if WORKBOOK in exported_names(args):
        require("openpyxl", "Writing xlsx")
    if formats := _formats(args):
        with temporary_folder() as folder:
            io.write_summary(stand_in, folder, formats=formats, levels=[50], n_samples=0)


def write_exports(args: Namespace, shown: Posterior, draft: Path, **of_workbook: Any) -> None:
    if WORKBOOK in exported_names(args):
        io.write_workbook(shown, draft / WORKBOOK, title=args.title, **of_workbook)
    if formats := _formats(args):
        io.write_summary(shown, draft / SUMMARIES, formats=formats)


def _formats(args: Namespace) -> list[str]:
    return [_FORMATS[each] for each in args.export or () if each in _FORMATS]
