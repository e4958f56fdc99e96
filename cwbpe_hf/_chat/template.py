"""A tokenizer's chat template with a trajectory's settings: messages to text, and text to ids."""

from __future__ import annotations

from typing import Any

from .._core import objects
from .._hugging_face.rendering import tool_schemas, wrapping_template_errors
from .._hugging_face.sanitizing import Sanitizer
from .._text.compiled import Compiled
from .messages import Message
from .vocabulary import control_tokens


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
        own = {"add_generation_prompt": prompts, "continue_final_message": continues}
        renderer = self.compiled.marking_renderer if self.sanitizes else self.compiled.renderer
        with wrapping_template_errors():
            return renderer.render_as_asked(messages, self._kwargs | own)

    def _encode_plainly(self, text: str) -> list[int]:
        compiled = self.compiled
        return objects.encode_text(compiled.pipeline.handle, text, compiled.options(False))

    def encode(self, rendered: str) -> list[int]:
        return self._sanitizer.ids(rendered) if self.sanitizes else self._encode_plainly(rendered)

    def text_of(self, rendered: str) -> str:
        return self._sanitizer.text(rendered) if self.sanitizes else rendered
