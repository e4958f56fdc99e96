"""Defines `Template`, which turns an episode's messages into text, and that text into ids."""

from __future__ import annotations

import contextlib
import inspect
import re
from functools import cached_property
from typing import Any

from .._core import objects
from .._core.errors import UnsupportedTokenizerError, warn
from .._templates.functions import FunctionRenderer
from .._templates.renderer import ChatRenderer, ChatTemplateError, refuse_tokenizing_options
from .._templates.sanitizing import Sanitizer, mark_control_tokens, refuse_escaped_marks
from .._text.compiled import Compiled, option_flags
from .messages import Message, map_texts, texts_of
from .spelled import Spelled, cut_spelled, spell_ids
from .stand_ins import QUESTION, content_of, new_mark
from .vocabulary import control_tokens, encode_after

_OUR_OPTIONS = [
    *("sanitize_control_tokens", "chat_template"),
    *("add_generation_prompt", "continue_final_message"),
]


def with_schemas(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Returns the options with each Python function among `tools` replaced by its JSON schema."""
    tools = kwargs.get("tools")
    if not isinstance(tools, (list, tuple)) or not any(map(inspect.isroutine, tools)):
        return kwargs

    from transformers.utils import get_json_schema

    return kwargs | {"tools": [get_json_schema(tool) if callable(tool) else tool for tool in tools]}


class Template:
    """Renders and encodes messages with a tokenizer's chat format and one episode's options.

    A rendering is always a `str`. For a format that gives ids, it is a `Spelled`, which also holds
    those ids. For any other format, sanitizing puts marks around the control tokens of the
    messages.
    """

    def __init__(self, compiled: Compiled, sanitizes: bool, kwargs: dict[str, Any]) -> None:
        refuse_tokenizing_options(kwargs)
        self.compiled, self.sanitizes = compiled, sanitizes
        chosen = kwargs.get("chat_template")
        self._function = chosen if callable(chosen) else None
        # A class's own chat code may want the functions themselves.
        has_own_code = compiled.chat.get("own_code") and not self._function
        self._kwargs = kwargs if has_own_code else with_schemas(kwargs)
        self._flags = option_flags(False, compiled.split_special_tokens and not self._function)
        self.tokens = control_tokens(compiled.pipeline)
        special_tokens = compiled.chat.get("special_tokens", {}) | kwargs
        self.eos: str | None = special_tokens.get("eos_token")
        self.eos_id, self.pad_id = self.id_of(self.eos), self.id_of(special_tokens.get("pad_token"))
        added = compiled.pipeline.added_tokens
        self._sanitizer = Sanitizer(added, self.encode_plainly, self.tokens.encode_as_text)

    def id_of(self, token: object) -> int | None:
        """Returns the id of `token`, or None unless `token` is a string that encodes to one id."""
        if not isinstance(token, str):
            return None
        ids = [self.tokens.ids[token]] if token in self.tokens.ids else self.encode_plainly(token)
        return ids[0] if len(ids) == 1 else None

    def stored_kwargs(self) -> dict[str, Any]:
        """Returns the template's options as they are pickled and compared, with each tool that is a
        function replaced by its schema."""
        return with_schemas(self._kwargs)

    def warn_of_misspelt_options(self) -> None:
        """Warns if a template option looks like a misspelt option of ours, or one of `Recorder`.

        A template accepts any variable, so such a mistake would otherwise go unnoticed.
        """
        known = {"tools", *_OUR_OPTIONS, *re.findall(r"\w+", self.source)}
        with contextlib.suppress(TypeError, ValueError):
            known.update(inspect.signature(self._function).parameters if self._function else ())
        for name in self._kwargs.keys() - known:
            import difflib

            if name == "follow_template":
                warn(f"the chat template does not read {name!r}; it is an option of Recorder()")
            elif meant := difflib.get_close_matches(
                name, [*_OUR_OPTIONS, "follow_template"], cutoff=0.8
            ):
                warn(f"the chat template does not read {name!r}; did you mean {meant[0]!r}?")

    @cached_property
    def _renderer(self) -> ChatRenderer:
        if self._function:
            return FunctionRenderer(self._function, self._mark if self.sanitizes else None)
        return self.compiled.marking_renderer if self.sanitizes else self.compiled.renderer

    def _mark(self, value: Any) -> Any:
        return mark_control_tokens(value, self.tokens.pattern)

    def render(self, messages: list[Message], *, prompts: bool, continues: object = False) -> str:
        """Returns the rendered text of the messages. `prompts` and `continues` are transformers'
        `add_generation_prompt` and `continue_final_message`."""
        kwargs = self._kwargs | {"add_generation_prompt": prompts}
        if not continues:
            return self._render(messages, kwargs, is_probe=False)
        text = self._render(messages, kwargs | {"continue_final_message": continues}, False)
        begun = "".join(texts_of(messages[-1])[-1:]).strip()
        if self._function and continues is True and not self.text_of(text).rstrip().endswith(begun):
            raise ValueError(
                "the chat_template function ignores continue_final_message: its result does not end"
                " with the last message's text. Start the reply with append_forced instead"
            )
        return text

    def try_render(self, messages: list[Message], *, prompts: bool) -> str | None:
        """Returns the rendered text of the messages, or None if the template refuses them."""
        with contextlib.suppress(ChatTemplateError):
            return self._render(messages, self._kwargs | {"add_generation_prompt": prompts}, True)
        return None

    def _render(self, messages: list[Message], kwargs: dict[str, Any], is_probe: bool) -> str:
        result = self._renderer.text_or_ids(messages, kwargs, is_probe)
        if isinstance(result, str):
            if self.sanitizes:
                refuse_escaped_marks(result, self.tokens.pattern)
            return result
        spelled = spell_ids(result, self.tokens, self.compiled)
        if self.sanitizes:
            self._check_sanitized(spelled.ids, messages, kwargs)
        return spelled

    def _check_sanitized(self, ids: list[int], messages: Any, kwargs: dict[str, Any]) -> None:
        """Raises if a format that gives ids has turned a message's text into a control token. We
        cannot sanitize ids, so such a format must do that itself."""
        given = [messages, kwargs.get("tools"), kwargs.get("documents")]
        harmless = map_texts(given, lambda text: self.tokens.pattern.sub("?", text))
        if repr(harmless) == repr(given):
            return
        named = zip(("tools", "documents"), harmless[1:], strict=True)
        options = kwargs | {name: value for name, value in named if name in kwargs}
        expected = self._renderer.text_or_ids(harmless[0], options, False)
        if self.tokens.among(ids) != self.tokens.among(map(int, expected)):
            raise UnsupportedTokenizerError(
                "sanitize_control_tokens cannot be used: this chat format gives ids, and has turned"
                " the text of a message into a control token"
            )

    @cached_property
    def takes_parts(self) -> bool:
        """Returns whether the template accepts content that is a list of text parts. Other
        templates raise, drop the text or print the list."""
        mark = new_mark()
        asked = {"role": "user", "content": content_of(mark, as_parts=True)}
        text = self.try_render([asked], prompts=True)
        if text is None:  # It may refuse any chat that starts with a user's message.
            return self.try_render([QUESTION], prompts=True) is None
        return text.count(mark) == 1

    @cached_property
    def words(self) -> list[str]:
        """Returns every word in the template's source and in the tools. They include each name of a
        tool's argument that the template could look up."""
        text = f"{self.source} {self.stored_kwargs().get('tools')} value"
        return sorted(set(re.findall(r"[A-Za-z_]\w*", text)))

    @cached_property
    def source(self) -> str:
        """Returns the template's Jinja source, which is empty if the format is Python code."""
        return self.compiled.renderer.source(self._kwargs) or ""

    def cut(self, rendered: str, start: int, end: int | None = None) -> str:
        """Returns `rendered[start:end]`, with its ids if it has any."""
        if not isinstance(rendered, Spelled):
            return rendered[start:end]
        return cut_spelled(
            rendered, start, end, lambda text: encode_after(self.tokens.encode_as_text, "", text)
        )

    def encode_plainly(self, text: str) -> list[int]:
        """Returns the ids of ordinary text, without sanitizing it or adding special tokens."""
        return objects.encode_text(self.compiled.pipeline.handle, text, self._flags)

    def encode(self, rendered: str) -> list[int]:
        if isinstance(rendered, Spelled):
            return rendered.ids
        return self._sanitizer.ids(rendered) if self.sanitizes else self.encode_plainly(rendered)

    def encode_after(self, context: str, *parts: str) -> list[int]:
        """Returns the ids of the rendered `parts`, encoded as a continuation of `context`.

        The ids of `context` are not included, and stay valid. A part that already has ids keeps
        them.
        """
        if all(isinstance(part, Spelled) for part in filter(None, parts)):
            return [id for part in parts for id in getattr(part, "ids", ())]
        if any(isinstance(part, Spelled) for part in parts):
            return [id for part in parts for id in self.encode_after(context, part)]
        return encode_after(self.encode, context, "".join(parts))

    def encode_forced(self, last_ids: list[int], text: str) -> list[int]:
        """Returns the ids of text that the caller adds to the model's turn, after `last_ids`."""
        return encode_after(self.encode_plainly, self.spell(last_ids), text)

    def text_of(self, rendered: str) -> str:
        """Returns a rendering as the model reads it: without the marks of sanitizing, and with any
        bytes that are not UTF-8 replaced."""
        if isinstance(rendered, Spelled):
            return rendered.encode(errors="surrogateescape").decode(errors="replace")
        return self._sanitizer.text(rendered) if self.sanitizes else rendered

    def spell(self, ids: list[int]) -> str:
        """Returns the text of sampled ids."""
        return self.text_of(spell_ids(ids, self.tokens, self.compiled))

    def spell_exactly(self, ids: list[int]) -> str:
        """Returns the text of sampled ids without any loss, to be compared with later renderings.
        Bytes that are not UTF-8 are escaped. If an id has no text, the result is a lone surrogate,
        which no rendered text matches."""
        text = spell_ids(ids, self.tokens, self.compiled)
        return text[:] if all(text.sizes) else "\udcff"
