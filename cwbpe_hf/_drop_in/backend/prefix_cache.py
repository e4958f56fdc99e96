"""Caches the sessions of earlier texts, so that a text with the same start is encoded only from
where it differs.
"""

from __future__ import annotations

import os
import sys
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..._core import objects
from ..._core.names import stored
from ..._text import pickling
from ..._text.compiled import Compiled
from ..._text.plain import PlainSession, fork_as, start_session

T = TypeVar("T")

# Below this many characters, finding and keeping a session costs as much as encoding.
SHORTEST_TEXT = 4096
# What an entry retains besides its session: its own objects, and its places in the indexes.
_ENTRY_BYTES = 1024
# Encoding a byte costs about this many times as much as copying its share of a session.
_COPIES_PER_ENCODING = 16


@stored
class CacheInfo(NamedTuple):
    """Holds the counts that `cache_info()` of a patched tokenizer returns."""

    hits: int
    misses: int
    delegated: int
    reused_bytes: int
    size_bytes: int


class CacheGroup(NamedTuple):
    """Identifies a group of cached sessions that have the same tokenizer and options.

    A session can be reused only within its group.
    """

    compiled: weakref.ref[Compiled]
    add_special_tokens: bool
    split_special_tokens: bool


class _Entry:
    """Holds the session of one cached text, and its size in memory.

    From its first hit on, an entry also keeps its ids as a list, since copying a list is several
    times as fast as making it.
    """

    __slots__ = ("group", "ids", "session", "size")

    def __init__(self, group: CacheGroup, session: PlainSession, ids: list[int]) -> None:
        self.group, self.session, self.ids = group, session, ids
        self.size = 0

    def fork(self) -> _Entry:
        return _Entry(self.group, fork_as(PlainSession, self.session), self.ids[:])

    def edit(self, shared: int, data: bytearray) -> None:
        """Changes the entry's text to `data`, whose first `shared` bytes it already has."""
        session, keep = self.session, len(self.ids)
        if shared < session.num_bytes:
            shrinks = 2 * len(data) < session.num_bytes
            keep = min(keep, session.truncate(shared))
            if shrinks:  # Forking frees the spare capacity that the longer text needed.
                session = self.session = fork_as(PlainSession, session)
        keep = min(keep, session.append(memoryview(data)[shared:]))
        if shared:
            self.ids[keep:] = session[keep:]
        held = sys.getsizeof(session) + sys.getsizeof(self.ids) + _ENTRY_BYTES
        self.size = held + held // 6  # with its share of the gaps that entries leave in the heap


def _search(entries: list[_Entry], data: bytearray) -> tuple[int, int, int]:
    """Finds by binary search where `data` belongs among `entries`, which are sorted by text.

    Returns that index, and how many leading bytes `data` shares with the entry before it and with
    the entry at it. No other entry shares more. Bytes that `data` shares with both bounds of the
    search are shared by every entry between them, and are not compared again.
    """
    low, high, before, after = 0, len(entries), 0, 0
    while low < high:
        middle = (low + high) // 2
        shared, is_lower = entries[middle].session._compare(data, min(before, after))
        if is_lower:
            low, before = middle + 1, shared
        else:
            high, after = middle, shared
    return low, before, after


def _may_take_over(shared: int, length: int) -> bool:
    """Returns whether a new text is close enough to a cached text to take over its cache entry.

    If not, the entry is copied and the copy is edited. The cached text has `length` bytes, of which
    the first `shared` match the new text. When a conversation goes on, a chat template rewrites
    only a few bytes at the end. A text that differs earlier may be another conversation with the
    same system prompt.
    """
    return length - shared <= max(64, shared // 128)


@stored
class PrefixCache:
    """Remembers long texts, so that a text with the same start is encoded only where it differs.

    A patched tokenizer and all its copies share one cache, which also keeps the counts of their
    `cache_info()`.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._start_over()
        _caches.add(self)

    def _start_over(self) -> None:
        self._lock = threading.RLock()  # A finalizer or a signal handler may encode too.
        self._changing = False
        self.clear()

    def _empty(self) -> None:
        self._groups: dict[CacheGroup, list[_Entry]] = {}
        self._by_age: OrderedDict[_Entry, None] = OrderedDict()
        self._size = 0

    def info(self) -> CacheInfo:
        with self._lock:
            return CacheInfo(self._hits, self._misses, self._delegated, self._reused, self._size)

    def count_delegated(self) -> None:
        """Counts one call that was left to Hugging Face or tiktoken."""
        with self._lock:
            self._delegated += 1

    def clear(self) -> None:
        with self._lock:
            self._empty()
            self._hits = self._misses = self._delegated = self._reused = 0

    def drop_outdated(self) -> None:
        self._change(self._drop_outdated)

    def _drop_outdated(self) -> None:
        """Removes the entries whose compiled backend no tokenizer uses any more.

        They would keep all its tables alive, and the limit does not count those.
        """
        for group in [group for group in self._groups if group.compiled() is None]:
            for entry in self._groups.pop(group):
                del self._by_age[entry]
                self._size -= entry.size

    def wants(self, text: str) -> bool:
        """Returns whether `text` is long enough to be worth caching, and short enough to fit."""
        return SHORTEST_TEXT <= len(text) <= self.limit // 2

    def read(self, compiled: Compiled, options: tuple[bool, bool], text: str) -> list[int]:
        """Returns the ids of `text`, reusing a cached text with the same start, and caches `text`.

        The entry is out of the cache in the meantime, so it is edited and read without the lock.
        """
        group, data = CacheGroup(weakref.ref(compiled), *options), objects.to_utf8(text)
        found = self._change(lambda: self._take(group, data))
        if not found:  # The session must not keep `compiled` alive: see `_drop_outdated`.
            found = _Entry(group, start_session(Compiled(compiled.pipeline), *options), []), 0
        entry, shared = found
        entry.edit(shared, data)
        result = entry.ids[:] if shared else entry.session[:]
        self._change(lambda: self._put(entry, data))
        return result

    def _change(self, action: Callable[[], T]) -> T | None:
        """Runs `action`, which changes the cache, under the lock, and returns its result.

        If this thread is already in the middle of a change, it returns None without running
        `action`. An action that raises may leave the indexes inconsistent, so the cache is then
        emptied.
        """
        with self._lock:
            if self._changing:
                return None
            self._changing = True
            try:
                return action()
            except BaseException:
                self._empty()
                raise
            finally:
                self._changing = False

    def _take(self, group: CacheGroup, data: bytearray) -> tuple[_Entry, int] | None:
        """Takes or copies the entry whose text shares the longest start with `data`.

        Returns the entry and the number of shared bytes, or None if too few are shared.
        """
        entries = self._groups.get(group, [])
        place, before, after = _search(entries, data)
        place, shared = (place - 1, before) if before >= after else (place, after)
        length = entries[place].session.num_bytes if shared else 0
        if shared < max(SHORTEST_TEXT // 4, length // _COPIES_PER_ENCODING):
            self._misses += 1
            return None
        self._hits += 1
        self._reused += shared
        entry = entries[place]
        if not _may_take_over(shared, length):
            self._by_age.move_to_end(entry)
            return entry.fork(), shared
        self._remove(entry, place)
        return entry, shared

    def _put(self, entry: _Entry, data: bytearray) -> None:
        """Stores `entry`, whose text is `data`, and evicts the oldest entries beyond the limit."""
        self._drop_outdated()
        if entry.size > self.limit:
            return
        entries = self._groups.setdefault(entry.group, [])
        place, _, after = _search(entries, data)
        if after == len(data) and entries[place].session.num_bytes == len(data):
            return  # Another thread has stored the same text.
        entries.insert(place, entry)
        self._by_age[entry] = None
        self._size += entry.size
        while self._size > self.limit:
            self._remove(next(iter(self._by_age)))

    def _remove(self, entry: _Entry, place: int | None = None) -> None:
        entries = self._groups[entry.group]
        del entries[entries.index(entry) if place is None else place], self._by_age[entry]
        self._size -= entry.size
        if not entries:
            del self._groups[entry.group]

    def __deepcopy__(self, memo: object) -> PrefixCache:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles only the limit, so that a tokenizer hashes the same whatever it has encoded."""
        return new_cache, (pickling.stamp(cache_bytes=self.limit),)


@stored
def new_cache(state: object) -> PrefixCache:
    """Builds an empty `PrefixCache` from its pickled state."""
    return PrefixCache(pickling.upgrade(state)["cache_bytes"])


_caches: weakref.WeakSet[PrefixCache] = weakref.WeakSet()


def _after_fork() -> None:
    """Empties every prefix cache in a forked child, and gives each a new lock.

    A thread that held a lock does not exist in the child. And editing the parent's sessions would
    make the child copy their pages of memory.
    """
    for cache in _caches:
        cache._start_over()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
