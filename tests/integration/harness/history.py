"""Checks a record of concurrent operations against docs/swift-consistency.md.

Every write has an id of its own, so a read names the writes that it saw: one for the content, and
one for the metadata. A read may not see a write if another write began after that one had ended,
and was acknowledged before the read began. That one rule forbids lost writes, undone deletes and
stale reads alike.
"""
import dataclasses
import random
from typing import Optional

# A request that a killed shim had sent may reach its cluster this many seconds later.
STRAGGLER = 2.0


@dataclasses.dataclass
class Operation:
    method: str
    key: str
    start: float
    end: float = 0
    status: Optional[int] = None  # None without an answer
    content: Optional[str] = None  # the id of the PUT that it is, or that it read
    metadata: Optional[str] = None  # the same for a PUT or POST
    torn: bool = False
    via: str = ""

    @property
    def acknowledged(self):
        return self.status is not None and 200 <= self.status < 300

    @property
    def over(self):
        return self.end if self.acknowledged else self.end + STRAGGLER


def body_of(write_id):
    """A body that names its write, and of which no part fits any other."""
    generator = random.Random(write_id)
    return f"{write_id}\n".encode() + generator.randbytes(generator.choice((10, 5000, 300_000)))


def _is_explained(read, candidates, writes):
    settled = [write for write in writes if write.acknowledged and write.end < read.start]
    return any(seen.start < read.end and not any(seen.over < later.start for later in settled)
               for seen in candidates)


def _fault_of(read, writes):
    if read.torn:
        return "is torn"
    beginning = Operation("DELETE", read.key, -2, -1, 204)
    puts_and_deletes = [write for write in writes if write.method != "POST"]
    if read.status == 404:
        deletes = [beginning] + [write for write in writes if write.method == "DELETE"]
        return None if _is_explained(read, deletes, puts_and_deletes) else "lost an object"
    puts = [write for write in writes if write.content == read.content]
    if not _is_explained(read, puts, puts_and_deletes):
        return "saw content that was replaced or deleted"
    setters = [write for write in writes if write.method != "DELETE"]
    if not _is_explained(read, [write for write in setters if write.metadata == read.metadata],
                         setters):
        return "saw metadata that was replaced"
    return None


def violations(history, lone_spells=()):
    """Returns (read, what is wrong with it) for each read that breaks the rule.

    In each (start, end) of `lone_spells` the only cluster left had missed writes. A read there need
    see only the writes made since.
    """
    found = []
    for read in history:
        if read.method != "GET" or read.status not in (200, 404):
            continue
        since = max((start for start, end in lone_spells if start < read.end and read.start < end),
                    default=-1)
        writes = [write if write.start > since else dataclasses.replace(write, status=None)
                  for write in history if write.key == read.key and write.method != "GET"]
        if fault := _fault_of(read, writes):
            found.append((read, fault))
    return found
