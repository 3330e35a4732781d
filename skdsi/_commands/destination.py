"""A folder that receives a set of files all at once, or not at all."""

import glob
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from skdsi.exceptions import InputError
from skdsi.io._parameters import holds_only_parameters
from skdsi.io._scratch import clear_abandoned, deliver, scratch_in
from skdsi.io._summary_writing import holds_only_summaries


@dataclass
class Destination:
    """Refuses on construction, before any long work, if `names` cannot be written in `folder`.

    `earlier` names the files of a former result. They go when the new ones come, so that none
    passes for current. Nothing that `inputs` names, as a path or a pattern, is ever touched.
    """

    folder: Path
    names: Collection[str]
    overwrite: bool
    inputs: Iterable[str] = ()
    earlier: Collection[str] = ()

    def __post_init__(self) -> None:
        clear_abandoned(self.folder)
        self._inputs = [
            path
            for source in map(os.path.expanduser, self.inputs)
            for path in ([source] if os.path.exists(source) else glob.glob(source, recursive=True))
            if os.path.exists(path)
        ]
        self._replaceable(dict.fromkeys([*self.names, *self.earlier]))
        with self._scratch():
            pass

    def claim(self, names: Iterable[str]) -> None:
        """Refuse now if these further `names` cannot be written."""
        self._replaceable(names)

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """Give an empty folder, whose files move into place if the block ends well."""
        with self._scratch() as draft:
            try:
                yield draft
            except InputError as error:
                raise InputError(str(error).replace(str(draft), str(self.folder))) from error
            names = sorted(path.name for path in draft.iterdir())
            # Checked again, because another command may have ended in the meantime.
            clear_abandoned(self.folder)
            deliver(draft, self._replaceable(dict.fromkeys([*self.earlier, *names])))

    def _replaceable(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that exist, if all of them may be replaced."""
        present = [name for name in names if os.path.lexists(self.folder / name)]
        for path in (self.folder / name for name in present):
            is_ours = path.name in self.earlier and (
                holds_only_parameters(path) or holds_only_summaries(path)
            )
            if not (path.is_file() or path.is_symlink() or is_ours):
                kind = "a folder" if path.is_dir() else "a device or a pipe"
                raise InputError(f"{path} is {kind}, where a file is to go. Choose another -o.")
            holders = (up for each in self._inputs for up in Path(each).resolve().parents)
            if path.exists() and any(map(path.samefile, [*self._inputs, *map(str, holders)])):
                raise InputError(f"{path} is an input, and would be replaced. Choose another -o.")
        if present and not self.overwrite:
            raise InputError(
                f"{self.folder / present[0]} already exists. Choose another -o, or use --overwrite."
            )
        return present

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        """A hidden folder on the same file system. Folders made for it go too, if left empty."""
        lineage = [self.folder, *self.folder.parents]
        absent = [path for path in lineage if not os.path.lexists(path)]
        try:
            if os.path.isfile(nearest := lineage[len(absent)]):
                raise InputError(f"{nearest} is a file, not a folder. Choose another -o.")
            self.folder.mkdir(parents=True, exist_ok=True)
            with scratch_in(self.folder) as draft:
                yield draft
        except OSError as error:
            raise InputError(
                f"{self.folder} cannot be written to: {error.strerror or error}. Choose another -o."
            ) from error
        finally:
            for path in absent:
                with suppress(OSError):
                    path.rmdir()
