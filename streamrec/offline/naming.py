"""Where each recording's outputs go, so that no two recordings share a name."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from streamrec.errors import InputError
from streamrec.offline.inputs import Input
from streamrec.offline.stamp import Stamp, read_stamp


def output_bases(items: Sequence[Input], out: Path) -> list[Path]:
    """For each recording, the path that its outputs' names begin with. A searched folder's tree is kept.

    A recording keeps the name that an earlier run gave it, and never takes one given to another.
    """
    options = [_candidates(item, out) for item in items]
    stamps = {base: read_stamp(base) for bases in options for base in bases}
    sources = {item.source for item in items}
    # Some file systems take A and a for one name.
    wanted = Counter(str(base).casefold() for bases in options for base in bases)
    taken: set[Path] = set()
    chosen = []
    for item, bases in zip(items, options, strict=True):
        own = [b for b in bases if (s := stamps[b]) and b not in taken and _is_of(s, item, sources)]
        free = [b for b in bases if stamps[b] is None and wanted[str(b).casefold()] == 1]
        chosen.append([*own, *free, bases[-1]][0])
        taken.add(chosen[-1])
    return chosen


def _candidates(item: Input, out: Path) -> list[Path]:
    stems = [item.stem]
    if path := item.path:
        stems += [f"{path.parent.name}_{item.stem}", f"{item.stem}_{path.suffix[1:]}"]
    digest = hashlib.sha256(item.source.encode(errors="replace")).hexdigest()[:8]
    return [out / item.folder / stem for stem in [*stems, f"{item.stem}_{digest}"]]


def _is_of(stamp: Stamp, item: Input, sources: set[str]) -> bool:
    if stamp.source == item.source:
        return True
    try:
        return stamp.source not in sources and stamp.content == item.signature()[0]
    except (OSError, InputError):
        return False
