"""Encodes with tiktoken itself, to give `verify` the expected ids. Appends never use it."""

from __future__ import annotations

from functools import partial
from typing import Any

from .._compile.rank_table import RankTable
from .._core.errors import CwbpeError
from .._hugging_face.oracle import answering, check_equal


class TiktokenOracle:
    """Checks a session's ids against those that tiktoken gives for the whole text."""

    def __init__(self, definition: bytes, split_special_tokens: bool) -> None:
        try:
            from tiktoken import Encoding
        except ImportError:
            raise CwbpeError("nothing to compare with: run `pip install tiktoken`") from None
        table = RankTable.unpack(definition)
        ranks, special = dict(zip(table.tokens(), table.ranks, strict=True)), table.special_tokens
        self._encoding = Encoding(
            "", pat_str=table.pattern, mergeable_ranks=ranks, special_tokens=special
        )
        self._around = table.around or ([], [])
        allowed: Any = set() if split_special_tokens else "all"
        # Through the class, since a program may patch each encoding as it is made.
        self._encode = partial(
            Encoding.encode, self._encoding, allowed_special=allowed, disallowed_special=()
        )

    def check(self, text: str, ids: list[int], add_special_tokens: bool) -> None:
        """Raises `MismatchError` unless tiktoken encodes `text` to `ids`."""
        encoding = self._encoding
        with answering("tiktoken", "encode this text"):
            expected = self._encode(text)
        before, after = self._around if add_special_tokens else ([], [])
        check_equal(
            "tiktoken",
            text,
            ids,
            [*before, *expected, *after],
            char_at=lambda index: len(
                encoding.decode(expected[: max(0, index - len(before))], "ignore")
            ),
            token_of=encoding.decode_single_token_bytes,
        )
