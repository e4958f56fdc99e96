"""A tokenizer's chat template with a trajectory's settings: messages to text, and text to ids."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._core import objects
from .._hugging_face.history_use import Flagged, flag_template
from .._hugging_face.rendering import tool_schemas, wrapping_template_errors
from .._hugging_face.sanitizing import Sanitizer
from .._text.compiled import Compiled
from .messages import Message
from .stand_ins import end_of_mark
from .vocabulary import control_tokens

# Fewer messages are rendered too soon to be worth reading the template.
_LONG_HISTORY = 12


@dataclass
class History:
    """The messages before a turn. One is left out of a short rendering only after an earlier one
    has had it, and has neither failed nor given up on it."""

    messages: list[Message]
    num_tried: int = 0
    is_tried: bool = False  # whether all have been now, with the messages after the turn


class Template:
    def __init__(self, compiled: Compiled, sanitizes: bool, kwargs: dict[str, Any]) -> None:
        self.compiled, self.sanitizes, self._kwargs = compiled, sanitizes, kwargs
        self.tokens = control_tokens(compiled.pipeline)
        special_tokens = compiled.chat.get("special_tokens", {}) | kwargs
        self.eos: str | None = special_tokens.get("eos_token")
        self.eos_id, self.pad_id = (
            self.id_of(special_tokens.get(own)) for own in ("eos_token", "pad_token")
        )
        added = compiled.pipeline.added_tokens
        self._sanitizer = Sanitizer(added, self.encode_plainly, self.tokens.encode_as_text)

    def id_of(self, token: object) -> int | None:
        """None unless it is the text of one token."""
        if not isinstance(token, str):
            return None
        ids = [self.tokens.ids[token]] if token in self.tokens.ids else self.encode_plainly(token)
        return ids[0] if len(ids) == 1 else None

    def stored_kwargs(self) -> dict[str, Any]:
        """A tool that is a function is stored as its schema."""
        tools = self._kwargs.get("tools")
        return self._kwargs | {"tools": tool_schemas(tools)} if tools else self._kwargs

    def render(self, messages: list[Message], *, prompts: bool, continues: object = False) -> str:
        """If it sanitizes, the text has marks around the control tokens of the messages."""
        return self._render(
            messages, {"add_generation_prompt": prompts, "continue_final_message": continues}
        )

    def _render(self, messages: list[Message], own: dict[str, Any]) -> str:
        renderer = self.compiled.marking_renderer if self.sanitizes else self.compiled.renderer
        with wrapping_template_errors():
            return renderer.render_as_asked(messages, self._kwargs | own)

    def render_end(self, history: History, last: list[Message], mark: str) -> str | None:
        """The prompt for `history + last`, from the last `mark` on, which `last[0]` alone holds.
        None unless a short rendering shows what it is."""
        messages = history.messages
        if len(messages) < _LONG_HISTORY or not (flagged := self._flagged):
            return None
        # A pass that shows the mark is within reach of its message, and looks as far back again.
        num_first, num_last = flagged.reach + 2, 2 * (flagged.reach + 2)
        rest = max(num_first, min(history.num_tried, len(messages)) - num_last)
        try:
            own = {"add_generation_prompt": True, "chat_template": flagged.template}
            text = self._render([*messages[:num_first], *messages[rest:], *last], own)
        except Exception:  # The whole history decides, also whether there is an error.
            return None
        history.is_tried = True
        text = flagged.with_choices_settled(text, mark)
        end = end_of_mark(text, mark)
        if end is None or flagged.flag in text[end:]:
            return None
        return text[text.rindex(mark) :]

    @cached_property
    def words(self) -> list[str]:
        """Those of the template and of the tools: all the arguments that it could ask for."""
        return sorted(set(re.findall(r"[A-Za-z_]\w*", f"{self.source} {self.stored_kwargs()}")))

    @cached_property
    def source(self) -> str:
        """Empty if the tokenizer has chat code of its own."""
        return self.compiled.renderer.stock_source(self._kwargs) or ""

    @cached_property
    def _flagged(self) -> Flagged | None:
        return flag_template(self.source) if self.source else None

    def encode_plainly(self, text: str) -> list[int]:
        compiled = self.compiled
        return objects.encode_text(compiled.pipeline.handle, text, compiled.options(False))

    def encode(self, rendered: str) -> list[int]:
        return self._sanitizer.ids(rendered) if self.sanitizes else self.encode_plainly(rendered)

    def text_of(self, rendered: str) -> str:
        return self._sanitizer.text(rendered) if self.sanitizes else rendered
