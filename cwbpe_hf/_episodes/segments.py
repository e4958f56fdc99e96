"""Stores an episode's ids as a chain of *segments* that never change.

A segment is either a *prompt*, which the template wrote, or a part of the model's turn. Each knows
its parent, so a whole episode is one pointer, and any number of episodes can share a start.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .._formats.gaps import Gaps
    from .._formats.messages import Message
    from .matching import HeldMessages

# The kinds of id. A forced id lies in the model's turn, but is not trained on.
PROMPTED, FORCED, SAMPLED, SAMPLED_WITHOUT_LOGPROB = range(4)
LOSS_MASK = bytes([0, 0, 1, 1]).ljust(256, b"\0")  # for `bytes.translate`
_BLOCK_SIZE = 8192  # bytes of ids, or characters


class Prompt(NamedTuple):
    """Holds the messages from which a prompt segment was rendered, and how they were rendered."""

    gaps: Gaps  # of the episode
    held: HeldMessages  # the messages, as the caller gave them
    shown: list[Message]  # the same as the template gets them, after a stand-in for the last turn
    reply: HeldMessages | None = None  # the caller's message for that turn, if it is known
    continues: object = False  # `continue_final_message`, which only a first prompt can have
    num_messages: int = 0  # of the whole history, where a recorder keeps only its text
    images: Sequence[Any] = ()  # of these messages, in the order of their placeholders


class Columns(NamedTuple):
    """Holds ids, with each id's kind (such as `PROMPTED` or `SAMPLED`) and log-probability."""

    ids: array[int]
    kinds: bytes
    logprobs: array[float]  # 0 where there is none


class Segment:
    """Holds one run of an episode's ids, either a prompt or a part of the model's turn, and points
    to the segment before it. Its ids and text lie in blocks, so that several segments can share
    equal blocks."""

    __slots__ = (
        "blocks",
        "depth",
        "end",
        "kinds",
        "logprobs",
        "opener",
        "parent",
        "prompt",
        "texts",
    )

    def __init__(
        self,
        parent: Segment | None,
        blocks: Sequence[bytes],
        texts: Sequence[str] = (),
        prompt: Prompt | None = None,
        kinds: bytes = b"",
        logprobs: bytes = b"",
    ) -> None:
        self.parent, self.blocks, self.texts, self.prompt = parent, blocks, texts, prompt
        self.kinds, self.logprobs = kinds, logprobs  # of a turn
        self.end: int = self.start + sum(map(len, blocks)) // 8
        self.depth: int = parent.depth + 1 if parent else 0
        self.opener: Segment | None = parent and parent.last_prompt  # the last prompt before it

    @staticmethod
    def of_prompt(parent: Segment | None, ids: Sequence[int], text: str, prompt: Prompt) -> Segment:
        return Segment(parent, [array("q", ids).tobytes()], [text], prompt)

    @staticmethod
    def of_turn(parent: Segment, turn: Columns, text: str = "") -> Segment:
        return Segment(
            parent, [turn.ids.tobytes()], [text], None, turn.kinds, turn.logprobs.tobytes()
        )

    @property
    def start(self) -> int:
        return self.parent.end if self.parent else 0

    @property
    def last_prompt(self) -> Segment:
        return self if self.prompt else self.opener  # type: ignore[return-value]

    @property
    def facts(self) -> Prompt:
        """Returns the messages and the template settings of the latest prompt, which is this
        segment or one before it."""
        return self.last_prompt.prompt  # type: ignore[return-value]

    @property
    def ids(self) -> array[int]:
        return array("q", b"".join(self.blocks))

    @property
    def text(self) -> str:
        return "".join(self.texts)

    def moved(self, parent: Segment | None, prompt: Prompt | None = None) -> Segment:
        """Returns a copy of this segment under another parent, and with another `Prompt` if one is
        given."""
        prompt = prompt or self.prompt
        return Segment(parent, self.blocks, self.texts, prompt, self.kinds, self.logprobs)

    def sharing(self, pool: dict[Any, Any]) -> Segment:
        """Returns an equal segment that saves memory by reusing the equal blocks of ids and text in
        `pool`. Blocks that the pool lacks are added to it."""

        def shared(whole: Any) -> list[Any]:
            cuts = (whole[at : at + _BLOCK_SIZE] for at in range(0, len(whole), _BLOCK_SIZE))
            return [pool.setdefault(block, block) for block in cuts]

        blocks, texts = shared(b"".join(self.blocks)), shared(self.text)
        return Segment(self.parent, blocks, texts, self.prompt, self.kinds, self.logprobs)

    def since(self, ancestor: Segment | None = None) -> list[Segment]:
        """Returns the segments after `ancestor` up to and including this one, in order. By default
        that is the whole chain."""
        chain, segment = [], self
        while segment is not ancestor:
            chain.append(segment)
            segment = segment.parent  # type: ignore[assignment]
        return chain[::-1]

    def prompts(self) -> list[Segment]:
        """Returns the prompt segments of the chain that ends here, in order."""
        chain = [self.last_prompt]
        while earlier := chain[-1].opener:
            chain.append(earlier)
        return chain[::-1]

    def images(self) -> list[Any]:
        return [image for segment in self.prompts() for image in segment.facts.images]

    def last_ids(self, count: int) -> list[int]:
        first: Segment | None = self
        while first and self.end - first.end < count:
            first = first.parent
        return columns_of(self.since(first)).ids[-count:].tolist()


def common_ancestor(first: Segment | None, second: Segment | None) -> Segment | None:
    while first and second and first is not second:
        first, second = (
            (first.parent, second) if first.depth > second.depth else (first, second.parent)
        )
    return first and second


def kinds_of(segment: Segment) -> bytes:
    return segment.kinds or bytes(segment.end - segment.start)


def _logprobs_of(segments: Sequence[Segment]) -> Iterator[bytes]:
    return (segment.logprobs or bytes(8 * (segment.end - segment.start)) for segment in segments)


def columns_of(segments: Sequence[Segment]) -> Columns:
    ids = array("q", b"".join(block for segment in segments for block in segment.blocks))
    logprobs = array("d", b"".join(_logprobs_of(segments)))
    return Columns(ids, b"".join(map(kinds_of, segments)), logprobs)


class FlatIds:
    """Caches all ids of the chain that was last asked for, both as a list and as an array. Both are
    kept, since copying either is many times as fast as building it. It is not thread-safe, so its
    owner must hold a lock."""

    def __init__(self) -> None:
        self.listed: list[int] = []
        self.packed = array("q")
        self._head: Segment | None = None
        self._has_more = False  # whether an interrupt may have left ids beyond those of `_head`

    def of(self, head: Segment) -> FlatIds:
        """Updates the cache to the ids of the chain that ends at `head`, and returns `self`."""
        if head is not self._head or self._has_more:
            self._has_more = True
            self._head = ancestor = common_ancestor(self._head, head)
            shared = ancestor.end if ancestor else 0
            del self.listed[shared:], self.packed[shared:]
            for segment in head.since(ancestor):
                self.packed.extend(ids := segment.ids)
                self.listed.extend(ids)
            self._head, self._has_more = head, False
        return self
