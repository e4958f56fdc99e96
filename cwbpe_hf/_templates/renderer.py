"""Renders the chats of a session or a trajectory.

A tokenizer's chat settings are plain data, so that they pickle. A tokenizer that overrides
transformers' chat methods needs that code too, which only the process that loaded it has: see
stock.py.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from jinja2 import TemplateError

from .._core.errors import CwbpeError, UnsupportedTokenizerError, warn
from .._core.names import stored
from .fast import render_parts
from .plain import choose_template

# The options of `apply_chat_template` that affect the ids, and not the rendered text.
TOKENIZING_OPTIONS = (
    "padding",
    "truncation",
    "max_length",
    "return_tensors",
    "return_assistant_tokens_mask",
    "tokenizer_kwargs",
    "sanitize_control_tokens",
)
NOT_VARIABLES = frozenset([*TOKENIZING_OPTIONS, "chat_template", "tokenize", "return_dict"])
ADVICE = "call it with tokenize=False and pass the text to update()"


@stored
class ChatTemplateError(CwbpeError, ValueError, TemplateError):
    """The template refused the messages, or failed on them."""


@contextlib.contextmanager
def wrapping_template_errors() -> Iterator[None]:
    """Turns an exception in the `with` block into a `ChatTemplateError`. A template is a program,
    so it can raise anything. Our own errors, `MemoryError` and warnings pass through."""
    try:
        yield
    except (CwbpeError, MemoryError, Warning):
        raise
    except Exception as error:
        kind = "" if isinstance(error, TemplateError) else f"{type(error).__name__}: "
        raise ChatTemplateError(f"the chat template raised: {kind}{error}") from error


def refuse_tokenizing_options(kwargs: dict[str, Any]) -> None:
    for name in TOKENIZING_OPTIONS:
        if kwargs.get(name):
            raise ValueError(f"{name} cannot be used: a session holds the ids of its text")


class ChatRenderer:
    """Renders chats from a tokenizer's chat settings: with the compiled template if it can, and
    otherwise with transformers."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings = settings

    def render(self, messages: Any, kwargs: dict[str, Any]) -> str:
        """Returns the text of one conversation, for a session. Raises if the tokenizer sanitizes
        control tokens by default, unless `kwargs` turn that off."""
        if self.settings.get("sanitizes") and kwargs.get("sanitize_control_tokens") is None:
            kwargs = kwargs | {"sanitize_control_tokens": True}
        refuse_tokenizing_options(kwargs)
        self.check_usable(kwargs)
        text = self.text(messages, kwargs, is_probe=False)
        if not isinstance(text, str):
            raise ValueError("a session holds one conversation, not a batch")
        return text

    def text_or_ids(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        """Renders messages for a trajectory or a recorder, and returns their text. A subclass may
        return ids instead. Raises `ChatTemplateError` if the template fails."""
        self.check_usable(kwargs)
        with wrapping_template_errors():
            return self.text(messages, kwargs, is_probe)

    def source(self, kwargs: dict[str, Any]) -> str | None:
        """Returns the source of the template that `kwargs` select. Returns None if there is none,
        or if the tokenizer overrides transformers' chat methods."""
        if self.settings.get("own_code"):
            return None
        return choose_template(self.settings.get("template"), kwargs)

    def check_usable(self, kwargs: dict[str, Any]) -> None:
        """Raises if chats cannot be rendered with these settings and `kwargs`.

        That is so if there is no template, or if the tokenizer's class had its own
        `apply_chat_template`, which a pickle does not keep. If other custom chat code was lost in a
        pickle, this only warns.
        """
        if self.settings.get("custom_class"):
            raise UnsupportedTokenizerError(
                f"{self.settings['custom_class']} has chat code of its own, which a pickle does"
                f" not hold; load it again, or use its apply_chat_template: {ADVICE}"
            )
        if self.settings.get("own_code"):
            warn("this tokenizer's own chat code was lost in a pickle; its stored template is used")
        if not self.settings.get("template") and not kwargs.get("chat_template"):
            raise ValueError(
                "this tokenizer has no chat template; load one that has with from_pretrained, or"
                " pass chat_template="
            )

    def text(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        """Returns what `apply_chat_template` would with `tokenize=False`. For `is_probe`, see
        `render_parts`."""
        arguments = self.settings.get("special_tokens", {}) | kwargs
        # transformers 4 refuses `return_dict` without ids.
        if not kwargs.get("return_dict"):
            source = choose_template(self.settings.get("template"), kwargs)
            variables = {name: arguments[name] for name in arguments if name not in NOT_VARIABLES}
            if (parts := render_parts(source, messages, variables, is_probe)) is not None:
                return "".join(parts)
        return self._stock.apply_chat_template(messages, **arguments | {"tokenize": False})

    @cached_property
    def _stock(self) -> Any:
        """Returns a minimal transformers tokenizer with our template, for the chats that the
        compiled template cannot render."""
        from .._hugging_face.bare import bare_tokenizer

        return bare_tokenizer(self.settings.get("template"))
