"""Renders chat templates with transformers.

The settings are plain data, so that they pickle. A tokenizer with chat code of its own needs that
code too, which only the process that loaded it has.
"""

from __future__ import annotations

import contextlib
import copy
import json
from collections import UserDict
from collections.abc import Container, Iterator, Mapping
from types import MethodType
from typing import Any

from jinja2 import TemplateError
from tokenizers import AddedToken, Tokenizer, models
from transformers import BatchEncoding, PreTrainedTokenizerBase, PreTrainedTokenizerFast
from transformers.utils import get_json_schema

from .._core.errors import CwbpeError, UnsupportedTokenizerError, warn
from .._core.names import stored
from .._files.layout import is_plain
from .own_code import is_overridden
from .sanitizing import check_sanitizing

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
_CHAT_METHODS = ("apply_chat_template", "get_chat_template")
_ADVICE = "call it with tokenize=False and pass the text to update()"


@stored
class ChatTemplateError(CwbpeError, ValueError, TemplateError):
    """The template refused the messages, or failed on them."""


@contextlib.contextmanager
def wrapping_template_errors() -> Iterator[None]:
    """A template is a program, and can fail as any does."""
    try:
        yield
    except (TemplateError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise ChatTemplateError(f"the chat template raised: {error}") from error


def tool_schemas(tools: Any) -> list[Any]:
    return [get_json_schema(tool) if callable(tool) else tool for tool in tools]


def _chat_settings(hf: Any) -> dict[str, Any]:
    """`own_code` is set for any chat code of its own, and `custom_class` only if the class has its
    own `apply_chat_template`, without which nothing sensible can be rendered."""
    stock = PreTrainedTokenizerBase.apply_chat_template
    custom = getattr(type(hf), "apply_chat_template", stock) is not stock
    settings = {
        "template": copy.copy(hf.chat_template),
        "special_tokens": dict(sorted(hf.special_tokens_map.items())),
        "sanitizes": bool(getattr(hf, "sanitize_control_tokens", False)),
        "control_tokens": copy.copy(getattr(hf, "chat_control_tokens", None)),
        "custom_class": type(hf).__name__ if custom else "",
        "own_code": any(is_overridden(hf, name) for name in _CHAT_METHODS),
    }
    # A pickle shows which equal strings are one object, so every load gets them through JSON.
    return json.loads(json.dumps(settings)) if is_plain(settings) else settings


class ChatRenderer:
    # Whether control tokens in the messages are marked, as transformers does to sanitize them.
    _marks = False

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        # Rendering needs no vocabulary.
        self._hf = PreTrainedTokenizerFast(tokenizer_object=Tokenizer(models.BPE()))
        self._hf.chat_template = settings.get("template")

    def render(self, messages: Any, kwargs: dict[str, Any]) -> str:
        """Refuses a tokenizer that sanitizes by default, unless `kwargs` turn that off."""
        if self._settings.get("sanitizes") and kwargs.get("sanitize_control_tokens") is None:
            kwargs = kwargs | {"sanitize_control_tokens": True}
        return self._checked(messages, kwargs)

    def render_as_asked(self, messages: Any, kwargs: dict[str, Any]) -> str:
        """Whatever the tokenizer's default for sanitizing is."""
        if self._settings.get("sanitizes"):
            kwargs = kwargs | {"sanitize_control_tokens": False}
        return self._checked(messages, kwargs)

    def _checked(self, messages: Any, kwargs: dict[str, Any]) -> str:
        for name in _TOKENIZING_OPTIONS:
            if kwargs.get(name):
                raise ValueError(f"{name} cannot be used: a session holds the ids of its text")
        marking = {"sanitize_control_tokens": True} if self._marks else {}
        text = self._text(messages, kwargs | marking)
        if not isinstance(text, str):
            raise ValueError("a session holds one conversation, not a batch")
        return text

    def marking(self, added_tokens: dict[int, str], special_ids: Container[int]) -> ChatRenderer:
        """A renderer whose text has marks around the control tokens of the messages."""
        check_sanitizing()
        self._check_own_code()
        backend = Tokenizer(models.BPE())
        backend.add_tokens(
            [AddedToken(text, special=id in special_ids) for id, text in added_tokens.items()]
        )
        hf = _Marking(tokenizer_object=backend)
        hf.chat_template = self._settings.get("template")
        hf.chat_control_tokens = self._settings.get("control_tokens")
        hf.stored_special_tokens = self._settings.get("special_tokens", {})
        hf.known_control_tokens = UserDict()
        return _WatchingRenderer(hf, self._settings, marks=True)

    def stock_source(self, kwargs: dict[str, Any]) -> str | None:
        """The template that these arguments choose, unless the tokenizer has code of its own."""
        if self._settings.get("own_code"):
            return None
        source: str = self._hf.get_chat_template(kwargs.get("chat_template"), kwargs.get("tools"))
        return source

    def _check_own_code(self) -> None:
        if self._settings.get("custom_class"):
            raise UnsupportedTokenizerError(
                f"{self._settings['custom_class']} has chat code of its own, which a pickle does"
                f" not hold; load it again, or use its apply_chat_template: {_ADVICE}"
            )
        if self._settings.get("own_code"):
            warn("this tokenizer's own chat code was lost in a pickle; its stored template is used")

    def _check_template(self, kwargs: dict[str, Any]) -> None:
        if not self._hf.chat_template and not kwargs.get("chat_template"):
            raise ValueError(
                "this tokenizer has no chat template; load one that has with from_pretrained, or"
                " pass chat_template="
            )

    def _text(self, messages: Any, kwargs: dict[str, Any]) -> Any:
        self._check_own_code()
        self._check_template(kwargs)
        arguments = self._settings.get("special_tokens", {}) | kwargs | {"tokenize": False}
        return self._hf.apply_chat_template(messages, **arguments)


class _Marking(PreTrainedTokenizerFast):  # type: ignore[misc]
    """Special tokens that were passed as arguments would be marked too."""

    stored_special_tokens: dict[str, Any] | None = None
    known_control_tokens: UserDict[str, Any]  # which, unlike a dict, frozen copies share

    @property
    def special_tokens_map(self) -> dict[str, Any]:
        return self.stored_special_tokens or {}

    def _get_control_tokens(self, template: Any) -> Any:
        """transformers goes through every added token for this, and cannot read a flagged tree."""
        source = getattr(template, "source", template)
        if source not in self.known_control_tokens:
            self.known_control_tokens[source] = super()._get_control_tokens(source)
        return self.known_control_tokens[source]


def _frozen_copy(hf: Any) -> Any:
    """A copy that later changes to the chat settings of `hf` do not reach."""
    twin = object.__new__(type(hf))
    for name, value in vars(hf).items():
        if isinstance(value, MethodType) and value.__self__ is hf:
            value = MethodType(value.__func__, twin)
        vars(twin)[name] = copy.copy(value) if type(value) in (dict, list) else value
    return twin


class _WatchingRenderer(ChatRenderer):
    """Runs the tokenizer's own chat code as if to get ids, but takes the text that it hands over
    to be encoded. So code that does more than render cannot go unnoticed."""

    def __init__(self, hf: Any, settings: dict[str, Any], marks: bool = False) -> None:
        self._settings, self._hf, self._marks = settings, _frozen_copy(hf), marks

    def marking(self, added_tokens: dict[int, str], special_ids: Container[int]) -> ChatRenderer:
        check_sanitizing()
        return _WatchingRenderer(self._hf, self._settings, marks=True)

    def _text(self, messages: Any, kwargs: dict[str, Any]) -> Any:
        if isinstance(self._hf, _Marking):
            self._check_template(kwargs)
        calls, stand_in_ids = [], [0]

        def record(text: Any = None, text_pair: Any = None, **options: Any) -> Any:
            changes_ids = (
                text_pair is not None
                or options.get("add_special_tokens", True)
                or bool(options.get("sanitize_control_tokens")) != self._marks
                or options["padding_strategy"] != "do_not_pad"
                or options["truncation_strategy"] != "do_not_truncate"
            )
            calls.append(None if changes_ids else text)
            return BatchEncoding({"input_ids": stand_in_ids, "attention_mask": [1]})

        watched = _frozen_copy(self._hf)
        watched._encode_plus = watched._batch_encode_plus = record
        result = watched.apply_chat_template(messages, **kwargs | {"tokenize": True})
        ids = result.get("input_ids") if isinstance(result, Mapping) else result
        if len(calls) == 1 and calls[0] is not None and ids is stand_in_ids and ids == [0]:
            return calls[0]
        if isinstance(result, str) and not calls:
            return result
        raise UnsupportedTokenizerError(
            f"the apply_chat_template of {type(self._hf).__name__} does more than encode"
            f" the text that it renders; if that text is enough, {_ADVICE}"
        )


class _TrustingRenderer(ChatRenderer):
    """For chat code that is tied to the live tokenizer, such as a closure: it cannot be watched."""

    def __init__(self, hf: Any, settings: dict[str, Any]) -> None:
        self._settings, self._apply = settings, hf.apply_chat_template

    def marking(self, added_tokens: dict[int, str], special_ids: Container[int]) -> ChatRenderer:
        raise UnsupportedTokenizerError(
            "sanitize_control_tokens cannot be used: apply_chat_template was replaced on this"
            " tokenizer by code that cannot be followed"
        )

    def _text(self, messages: Any, kwargs: dict[str, Any]) -> Any:
        warn(
            "apply_chat_template was replaced on this tokenizer. The session holds the text that"
            " it gives with tokenize=False, and cannot follow what it may do to the ids"
        )
        return self._apply(messages, **kwargs | {"tokenize": False})


def take_chat(hf: Any) -> tuple[dict[str, Any], ChatRenderer | None]:
    """A live tokenizer's chat settings, and a renderer if it has chat code of its own."""
    settings = _chat_settings(hf)
    if not settings["own_code"]:
        return settings, None
    owner = getattr(hf.apply_chat_template, "__self__", None)
    if isinstance(owner, PreTrainedTokenizerBase):
        return settings, _WatchingRenderer(owner, settings)
    return settings, _TrustingRenderer(hf, settings)
