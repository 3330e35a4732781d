"""Gridded output is no ensemble of series, and its refusal says how to read it."""

import re
from pathlib import Path
from typing import NoReturn

from skdsi.exceptions import InputError
from skdsi.io._options import Options

_SUFFIXES = re.compile(r"(?i)\.(hds|bhd|ddn|ucn|grb|f?unrst|x\d{4}|f?init|f?egrid|nc4?)")


def accepts(path: Path) -> bool:
    return bool(_SUFFIXES.fullmatch(path.suffix))


def read(path: Path, options: Options) -> NoReturn:
    raise InputError(
        f"{path} holds a value for every cell of a grid, and no series. Read it with "
        "skdsi.io.read_maps, or give the command the runs' folder and --maps."
    )
