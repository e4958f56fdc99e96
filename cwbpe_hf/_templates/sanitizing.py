"""Encodes a chat in which transformers has marked the control tokens of the messages.

transformers decides how the text is cut at the marks, and each piece is encoded by our core.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

from .._core.errors import UnsupportedTokenizerError
from .._hugging_face.private_names import SANITIZING, SANITIZING_CALLS

Encode = Callable[[str], list[int]]


def check_sanitizing() -> list[Any]:
    """Returns what sanitizing borrows from transformers: the function that encodes a marked chat,
    and the start and end marks. Raises `ValueError` if the installed release lacks them."""
    import transformers
    from transformers.utils import chat_template_utils

    is_called_as_known = hasattr(transformers.PreTrainedTokenizerFast, SANITIZING_CALLS)
    if not (is_called_as_known and all(hasattr(chat_template_utils, name) for name in SANITIZING)):
        raise ValueError(
            f"sanitize_control_tokens cannot be used: transformers {transformers.__version__} lacks"
            " the option, or has it in a form that this release of cwbpe-hf does not know"
        )
    return [getattr(chat_template_utils, name) for name in SANITIZING]


def mark_control_tokens(value: Any, pattern: re.Pattern[str]) -> Any:
    """Returns a copy of `value`, with a marker before and after each match of `pattern` in its
    strings. The markers are transformers' own, and tell the encoder to read the match as plain
    text."""
    from transformers.utils import chat_template_utils

    check_sanitizing()
    return chat_template_utils.mark_control_tokens(value, pattern)


def refuse_escaped_marks(rendered: str, pattern: re.Pattern[str]) -> None:
    """Raises if the template has escaped the marks around a control token in a message. The marks
    would be missed, and the text would be encoded as a real control token."""
    marks = check_sanitizing()[1:]
    for escape in (json.dumps, ascii):
        start, end = (escape(mark)[1:-1] for mark in marks)
        for after in rendered.split(start)[1:]:
            if (token := pattern.match(after)) and after.startswith(end, token.end()):
                raise UnsupportedTokenizerError(
                    f"sanitize_control_tokens cannot keep {token[0]!r} as text, since the chat"
                    " template escapes what marks it; write JSON with ensure_ascii=False"
                )


class Sanitizer:
    """Encodes a rendered chat so that its marked control tokens stay plain text. It poses as a
    tokenizer to transformers' `encode_marked_chat`, and has just the members which that function
    calls."""

    def __init__(self, added_tokens: dict[int, str], encode: Encode, as_text: Encode) -> None:
        self._added_tokens, self._encode = added_tokens, encode
        self._encode_without_added_tokens = as_text

    def ids(self, marked: str) -> list[int]:
        """Returns the ids of a marked text, with the marked control tokens encoded as plain
        text."""
        ids: list[int] = check_sanitizing()[0](self, marked)
        return ids

    def text(self, marked: str) -> str:
        """Returns a marked text without its marks."""
        _, start, end = check_sanitizing()
        return marked.replace(start, "").replace(end, "")

    @cached_property
    def added_tokens_encoder(self) -> dict[str, int]:
        return {text: id for id, text in self._added_tokens.items()}

    def convert_tokens_to_ids(self, token: str) -> int:
        return self.added_tokens_encoder[token]

    def encode(self, text: str, add_special_tokens: bool) -> list[int]:
        return self._encode(text)
