"""Renders chat templates with transformers, from settings that are plain data and so can pickle."""

from __future__ import annotations

import copy
from typing import Any

from tokenizers import Tokenizer, models
from transformers import PreTrainedTokenizerBase, PreTrainedTokenizerFast

from .._errors import UnsupportedTokenizerError

# What transformers would do to the ids after rendering. A session holds the ids of its text.
_TOKENIZING_OPTIONS = (
    "padding",
    "truncation",
    "max_length",
    "return_tensors",
    "return_assistant_tokens_mask",
    "tokenizer_kwargs",
    "sanitize_control_tokens",
)


def chat_settings(hf: Any) -> dict[str, Any]:
    overridden = type(hf).apply_chat_template is not PreTrainedTokenizerBase.apply_chat_template
    return {
        "template": copy.copy(hf.chat_template),
        "special_tokens": dict(sorted(hf.special_tokens_map.items())),
        "sanitizes": bool(getattr(hf, "sanitize_control_tokens", False)),
        "custom_class": type(hf).__name__ if overridden else "",
    }


class ChatRenderer:
    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        # Rendering needs no vocabulary.
        self._hf = PreTrainedTokenizerFast(tokenizer_object=Tokenizer(models.BPE()))
        self._hf.chat_template = settings.get("template")

    def render(self, messages: Any, kwargs: dict[str, Any]) -> str:
        if self._settings.get("custom_class"):
            raise UnsupportedTokenizerError(
                f"{self._settings['custom_class']} has its own apply_chat_template; call it with"
                " tokenize=False and pass the text to update()"
            )
        if not self._hf.chat_template and not kwargs.get("chat_template"):
            raise ValueError(
                "this tokenizer has no chat template; load one that has with from_pretrained, or"
                " pass chat_template="
            )
        if self._settings.get("sanitizes"):
            kwargs = {"sanitize_control_tokens": True} | kwargs
        for name in _TOKENIZING_OPTIONS:
            if kwargs.get(name):
                raise ValueError(f"{name} cannot be used: a session holds the ids of its text")
        arguments = self._settings.get("special_tokens", {}) | kwargs | {"tokenize": False}
        text = self._hf.apply_chat_template(messages, **arguments)
        if not isinstance(text, str):
            raise ValueError("a session holds one conversation, not a batch")
        return text
