"""The arrays in the files of an Eclipse or OPM case, and the grid that its EGRID describes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import resfo

from skdsi._data.ensembles.units import conversion
from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError
from skdsi.io._files import check_file, refusing_damage
from skdsi.io._grids.output import Plan
from skdsi.io._summary.discovery import is_formatted

_LENGTHS = {"METRES": "m", "FEET": "ft", "CM": "cm"}


class Entry(NamedTuple):
    """Where an array lies."""

    file: Path
    offset: int
    length: int
    kind: bytes

    def read(self) -> Array:
        with refusing_damage(self.file, "Eclipse output"), _entries(self.file, self.offset) as both:
            return np.asarray(next(both[1]).read_array())

    def words(self) -> list[str]:
        return [
            word.strip() for word in np.char.decode(self.read().astype("S"), "latin-1").tolist()
        ]


Section = dict[str, Entry]


@contextmanager
def _entries(file: Path, offset: int = 0) -> Iterator[tuple[IO[Any], Iterator[Any]]]:
    is_text = is_formatted(file)
    with file.open(encoding="latin-1") if is_text else file.open("rb") as stream:
        stream.seek(offset)
        kind = resfo.Format.FORMATTED if is_text else resfo.Format.UNFORMATTED
        yield stream, resfo.lazy_read(stream, kind)


def index(file: Path) -> tuple[list[Section], bool]:
    """The global grid's arrays in each report, and whether the file ends in a broken one."""
    sections: list[Section] = [{}]
    size, is_local = file.stat().st_size, False
    with _entries(file) as (stream, entries):
        try:
            for entry in entries:
                if stream.tell() > size:
                    return sections, True
                if (keyword := entry.read_keyword().strip()) == "SEQNUM" and sections[-1]:
                    sections.append({})
                if not is_local:
                    found = Entry(file, entry.start, entry.read_length(), entry.read_type())
                    sections[-1].setdefault(keyword, found)
                is_local = keyword == "LGR" or (is_local and keyword not in ("ENDLGR", "LGRSGONE"))
        except (resfo.ResfoParsingError, ValueError, IndexError, TypeError, OverflowError):
            return sections, True
    return sections, False


class Grid:
    """An EGRID file. `shape` is (nz, ny, nx)."""

    def __init__(self, file: Path) -> None:
        check_file(file)
        (self.arrays, *_), is_cut = index(file)
        if is_cut or not {"GRIDHEAD", "COORD", "ZCORN", "ENDGRID"} <= self.arrays.keys():
            raise InputError(f"{file} is cut, or is no corner-point grid. Write it again.")
        head = self.arrays["GRIDHEAD"].read()
        is_dual = "FILEHEAD" in self.arrays and self.arrays["FILEHEAD"].read()[5]
        if is_dual or head[26:27].any():
            kind = "Dual porosity" if is_dual else "A radial grid"
            raise InputError(f"{kind}, as in {file}, is not supported. Export the cells as NetCDF.")
        self.shape = tuple(map(int, head[3:0:-1]))
        if self.arrays["ZCORN"].length != 8 * np.prod(self.shape, dtype=float):
            raise InputError(f"{file} has a header that does not fit its cells. Write it again.")

    def active(self) -> Array:
        if "ACTNUM" not in self.arrays:
            return np.ones(self.shape, dtype=bool)
        return self.arrays["ACTNUM"].read().reshape(self.shape) > 0

    def plan(self) -> Plan:
        """A pillar that leans is taken at the mean depth of the corners on it."""
        _, ny, nx = self.shape
        top, bottom = (
            self.arrays["COORD"].read().reshape(ny + 1, nx + 1, 2, 3).transpose(2, 0, 1, 3)
        )
        nodes, lean = top[..., :2].astype(float), (bottom - top).astype(float)
        if lean[..., :2].any():
            depths = (
                self.arrays["ZCORN"].read().reshape(-1, 2 * ny, 2 * nx).mean(axis=0, dtype=float)
            )
            depths = np.pad(depths, 1, "edge").reshape(ny + 1, 2, nx + 1, 2).mean(axis=(1, 3))
            height = np.where(lean[..., 2] == 0, np.inf, lean[..., 2])
            nodes += lean[..., :2] * ((depths - top[..., 2]) / height)[..., None]
        words = {
            key: self.arrays[key].words() for key in ("GRIDUNIT", "MAPUNITS") if key in self.arrays
        }
        own, *relative_to = words.get("GRIDUNIT", [""])
        unit = _LENGTHS.get(own)
        if "MAPAXES" in self.arrays and relative_to != ["MAP"]:
            on_y, origin, on_x = self.arrays["MAPAXES"].read().astype(float).reshape(3, 2)
            axes = np.array([on_x - origin, on_y - origin])
            # Some programs write zeros for no axes.
            if np.linalg.det(axes):
                of_map = _LENGTHS.get(words.get("MAPUNITS", [own])[0], unit)
                axes *= (conversion(unit, of_map) or 1) / np.linalg.norm(axes, axis=1)[:, None]
                nodes, unit = origin + nodes @ axes, of_map
        plan = Plan.of_mesh(nodes)
        plan.attrs = {"length_unit": unit} if unit else {}
        return plan
