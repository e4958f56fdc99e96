"""A tokenizer's chat template with a trajectory's settings: messages to text, and text to ids."""

from __future__ import annotations

import inspect
import re
from functools import cached_property
from typing import Any

from .._core import objects
from .._templates.renderer import wrapping_template_errors
from .._templates.sanitizing import Sanitizer
from .._text.compiled import Compiled
from .messages import Message
from .vocabulary import control_tokens


def _with_schemas(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Puts its schema in the place of each tool that is a function."""
    tools = kwargs.get("tools")
    if not isinstance(tools, (list, tuple)) or not any(map(inspect.isroutine, tools)):
        return kwargs

    from transformers.utils import get_json_schema

    return kwargs | {"tools": [get_json_schema(tool) if callable(tool) else tool for tool in tools]}


class Template:
    def __init__(self, compiled: Compiled, sanitizes: bool, kwargs: dict[str, Any]) -> None:
        self.compiled, self.sanitizes = compiled, sanitizes
        self._kwargs = kwargs if compiled.chat.get("own_code") else _with_schemas(kwargs)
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
        return _with_schemas(self._kwargs)

    def render(self, messages: list[Message], *, prompts: bool, continues: object = False) -> str:
        """If it sanitizes, the text has marks around the control tokens of the messages."""
        own = {"add_generation_prompt": prompts, "continue_final_message": continues}
        renderer = self.compiled.marking_renderer if self.sanitizes else self.compiled.renderer
        with wrapping_template_errors():
            return renderer.render_as_asked(messages, self._kwargs | own)

    @cached_property
    def words(self) -> list[str]:
        """Those of the template and of the tools: all the arguments that it could ask for."""
        return sorted(set(re.findall(r"[A-Za-z_]\w*", f"{self.source} {self.stored_kwargs()}")))

    @cached_property
    def source(self) -> str:
        """Empty if the tokenizer has chat code of its own."""
        return self.compiled.renderer.source(self._kwargs) or ""

    def encode_plainly(self, text: str) -> list[int]:
        compiled = self.compiled
        return objects.encode_text(compiled.pipeline.handle, text, compiled.options(False))

    def encode(self, rendered: str) -> list[int]:
        return self._sanitizer.ids(rendered) if self.sanitizes else self.encode_plainly(rendered)

    def text_of(self, rendered: str) -> str:
        return self._sanitizer.text(rendered) if self.sanitizes else rendered
