"""JSON documents that list files: manifests, and what a run's steps leave for each other.

For a large catalogue the lists are stored in parts, by slots, so that a task reads only those of its own blocks.
"""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

from pydantic import BaseModel

from forecaster.warehouse.manifest import SLOTS
from forecaster.warehouse.storage.storage import Storage

Document = dict[str, Any]
Slots = tuple[int, int]  # from the first up to the second
ALL_SLOTS = (0, SLOTS)
NO_SLOTS = (0, 0)  # which leaves the files that are of no one block
BLOCKS_PER_PART = 16


def batches_of(blocks: list[Slots], shard: int, shards: int) -> list[list[Slots]]:
    """A shard's blocks, by the part that lists their files."""
    by_part = defaultdict(list)
    for number in range(shard * len(blocks) // shards, (shard + 1) * len(blocks) // shards):
        by_part[number // BLOCKS_PER_PART].append(blocks[number])
    return list(by_part.values())


def slots_of(batch: list[Slots]) -> Slots:
    return batch[0][0], batch[-1][1]


def without_parts(storage: Storage, model: BaseModel, blocks: int, prefix: str) -> bytes:
    """Writes the parts at paths that begin with `prefix`, and returns the rest of the document, which names them."""
    document = json.loads(model.model_dump_json())
    parts: dict[Slots, Document] = defaultdict(lambda: defaultdict(list))
    if blocks > BLOCKS_PER_PART:
        width = SLOTS // blocks * BLOCKS_PER_PART
        for name, files in _file_lists(document):
            for position, file in enumerate(files):
                lo = file["lo"] // width * width
                slots = (lo, lo + width) if file["hi"] <= lo + width else ALL_SLOTS
                parts[slots][name].append([position, file])
            files.clear()
    document["parts"] = [_written(storage, prefix, slots, lists) for slots, lists in parts.items()]
    return _encoded(document | {"checksum": zlib.crc32(_encoded(document))})


def is_sound(document: Document) -> bool:
    """Whether it is as it was written."""
    rest = {name: value for name, value in document.items() if name != "checksum"}
    return document.get("checksum") == zlib.crc32(_encoded(rest))


def with_parts(storage: Storage, document: Document, slots: Slots = ALL_SLOTS) -> Document:
    """Its lists have every file that may hold those slots, in their first order."""
    document.pop("checksum", None)
    found: dict[str, list] = defaultdict(list)
    for part in document.pop("parts"):
        if (part["lo"], part["hi"]) == ALL_SLOTS or (part["lo"] < slots[1] and slots[0] < part["hi"]):
            for name, entries in storage.read_checked(part["path"], partial(_decoded, part["checksum"])).items():
                found[name] += entries
    for name, files in _file_lists(document):
        files += [file for _, file in sorted(found[name], key=lambda entry: entry[0])]
    return document


def _file_lists(document: Document, path: str = "") -> Iterator[tuple[str, list[Document]]]:
    for name, value in document.items():
        if name == "files" and isinstance(value, list):
            yield path + name, value
        elif isinstance(value, dict):
            yield from _file_lists(value, f"{path}{name}/")


def _written(storage: Storage, prefix: str, slots: Slots, lists: Document) -> Document:
    lo, hi = slots
    path = f"{prefix}{lo}-{hi}.json"
    content = _encoded(lists)
    storage.write_bytes(path, content)
    return {"path": path, "lo": lo, "hi": hi, "checksum": zlib.crc32(content)}


def _encoded(document: Document) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def _decoded(checksum: int, content: bytes) -> Document:
    if zlib.crc32(content) != checksum:
        raise ValueError("the checksum differs")
    return json.loads(content)
