"""FMU's ``observations.yml``."""

from pathlib import Path
from typing import Any

from skdsi._support.checks import require
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._files import read_text, refusing_damage
from skdsi.io._observations.ert import KEYS, MAX_BYTES, MAX_NESTING, read_records
from skdsi.io._observations.readings import Readings
from skdsi.io._options import Options

MAX_NODES = 10**6

_REMARKS = {"comment", "subcomment", "label", "class", "localization", "east", "north", "radius"}
_KINDS = {"scalar": "a single value", "sequence": "a list", "mapping": "keys with values"}
_ABSENT = ("", "~", "null", "nan", ".nan", "nat")


def accepts(path: Path) -> bool:
    return path.suffix.lower() in (".yml", ".yaml")


def read(path: Path, options: Options) -> Readings:
    document = _Document(path)
    sections = document.mapping(_compose(read_text(path, options.encoding, MAX_BYTES), path))
    if "smry" not in sections:
        raise InputError(f"{path} has no smry section, which is the only kind that can be used.")
    records = []
    for entry in document.content(sections.pop("smry"), "sequence"):
        series = document.mapping(entry, allowed={"key", "observations"})
        if "key" not in series or "observations" not in series:
            raise InputError(f"{document.place(entry)}: the entry needs a key and observations.")
        for node in document.content(series["observations"], "sequence"):
            fields = document.mapping(node, allowed=KEYS - {"key"}) | {"key": series["key"]}
            texts = {key: document.content(value, "scalar") for key, value in fields.items()}
            stated = {key: text for key, text in texts.items() if text.lower() not in _ABSENT}
            stated["value"] = texts.get("value", "").replace(".nan", "nan")
            records.append((document.place(node), stated))
    if sections:
        sizes = [len(node.value) if node.id == "sequence" else 1 for node in sections.values()]
        counts = map("{} under {}".format, sizes, sections)
        text = f"{path}: only smry observations can be used. Entries left out: {listing(counts)}."
        notify("unused-observations", text)
    return read_records(path, records, options)


def _compose(text: str, path: Path) -> Any:
    """Parse into nodes that hold text and line numbers. No Python object is ever constructed."""
    yaml = require("yaml", "Reading observations.yml")
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    with refusing_damage(path, "YAML"):
        try:
            _check_size(yaml, yaml.parse(text, loader), path)
            root = yaml.compose(text, loader)
        except yaml.MarkedYAMLError as error:
            raise InputError(
                f"{path}, line {error.problem_mark.line + 1} is not valid YAML: "
                f"{excerpt(error.problem)}. Check its indentation and brackets."
            ) from None
    if root is None:
        raise InputError(f"{path} is empty. Check that it was written in full.")
    return root


def _check_size(yaml: Any, events: Any, path: Path) -> None:
    """Count nodes and levels as if every alias were written out, without doing so."""
    count = 0
    anchors: dict[str | None, tuple[int, int]] = {}
    opened: list[tuple[str | None, int]] = []
    deepest = [0]
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            deepest.append(len(opened))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), deepest.pop()
            anchors[anchor] = (count - before, depth - len(opened))
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.AliasEvent):
            endless = any(anchor == event.anchor for anchor, _ in opened)
            size, levels = (MAX_NODES, 0) if endless else anchors.get(event.anchor, (1, 0))
            count, deepest[-1] = count + size, max(deepest[-1], len(opened) + levels)
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
        if count > MAX_NODES or deepest[-1] > MAX_NESTING:
            raise InputError(
                f"{path}, line {event.start_mark.line + 1} is past the limit of {MAX_NODES:,} "
                f"items or {MAX_NESTING} levels, counting what aliases repeat. Simplify the file."
            )


class _Document:
    """Takes nodes apart, and names the line of one that is not what it should be."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def place(self, node: Any) -> str:
        return f"{self.path}, line {node.start_mark.line + 1}"

    def mapping(self, node: Any, allowed: set[str] | None = None) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value in self.content(node, "mapping"):
            key = self.content(key_node, "scalar").strip().lower()
            if key == "<<":
                for source in value.value if value.id == "sequence" else [value]:
                    merged = self.mapping(source, allowed) | merged
            elif key in own or (allowed and key not in allowed | _REMARKS):
                problem = "is given twice" if key in own else "is unknown, and could matter"
                raise InputError(
                    f"{self.place(key_node)}: the key {excerpt(key)} {problem}. Fix or remove it."
                )
            elif key not in _REMARKS:
                own[key] = value
        return merged | own

    def content(self, node: Any, kind: str) -> Any:
        if node.id != kind:
            raise InputError(f"{self.place(node)}: expected {_KINDS[kind]}, but found a {node.id}.")
        return node.value
