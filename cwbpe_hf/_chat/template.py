"""A tokenizer's chat template with a trajectory's settings: messages to text, and text to ids."""

from __future__ import annotations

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


class Template:
    def __init__(self, compiled: Compiled, sanitizes: bool, kwargs: dict[str, Any]) -> None:
        self.compiled, self.sanitizes, self._kwargs = compiled, sanitizes, kwargs
        self.tokens = control_tokens(compiled.pipeline)
        special_tokens = compiled.chat_setting("special_tokens", {}) | kwargs
        self.eos: str | None = special_tokens.get("eos_token")
        added = compiled.pipeline.added_tokens
        self._sanitizer = Sanitizer(added, self._encode_plainly, self.tokens.encode_as_text)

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

    def render_end(self, history: list[Message], last: list[Message], mark: str) -> str | None:
        """The prompt for `history + last`, from the last `mark` on, which `last[0]` alone holds.
        None unless a short rendering shows what it is."""
        if len(history) < _LONG_HISTORY or not (flagged := self._flagged):
            return None
        # A pass that shows the mark is within reach of its message, and looks as far back again.
        num_first, num_last = flagged.reach + 2, 2 * (flagged.reach + 2)
        if len(history) <= num_first + num_last:
            return None
        short = [*history[:num_first], *history[-num_last:], *last]
        try:
            own = {"add_generation_prompt": True, "chat_template": flagged.template}
            text = self._render(short, own)
        except Exception:  # The whole history decides, also whether there is an error.
            return None
        end = end_of_mark(text, mark)
        if end is None or flagged.flag in text[end:]:
            return None
        return text[text.rindex(mark) :]

    @cached_property
    def _flagged(self) -> Flagged | None:
        source = self.compiled.renderer.stock_source(self._kwargs)
        return flag_template(source) if source else None

    def _encode_plainly(self, text: str) -> list[int]:
        compiled = self.compiled
        return objects.encode_text(compiled.pipeline.handle, text, compiled.options(False))

    def encode(self, rendered: str) -> list[int]:
        return self._sanitizer.ids(rendered) if self.sanitizes else self._encode_plainly(rendered)

    def text_of(self, rendered: str) -> str:
        return self._sanitizer.text(rendered) if self.sanitizes else rendered
