"""Holds the renderers that need transformers: those that run a tokenizer's own chat code, and those
that sanitize control tokens."""

from __future__ import annotations

import contextlib
import copy
import json
import re
from collections.abc import Callable, Container, Mapping
from functools import partial
from types import MethodType, SimpleNamespace
from typing import Any

from tokenizers import AddedToken
from transformers import BatchEncoding, PreTrainedTokenizerBase, PreTrainedTokenizerFast

from .._core.errors import UnsupportedTokenizerError, warn
from .._files.layout import is_plain
from .._hugging_face.bare import bare_tokenizer
from .._hugging_face.own_code import home_of, is_overridden, is_stock
from .._hugging_face.private_names import CONTROL_TOKENS
from .fast import render_parts
from .functions import scratch_copy
from .renderer import ADVICE, NOT_VARIABLES, ChatRenderer, wrapping_template_errors
from .sanitizing import check_sanitizing, mark_control_tokens

_CHAT_METHODS = ("apply_chat_template", "get_chat_template")


def _chat_settings(hf: Any) -> dict[str, Any]:
    """Returns the chat settings of a transformers tokenizer as a dict: its template, its special
    tokens and so on.

    `own_code` is true if the tokenizer overrides any chat method. `custom_class` is the name of its
    class if the class overrides `apply_chat_template`, and otherwise "". Chats of such a class
    cannot be rendered from the settings alone.
    """
    stock = PreTrainedTokenizerBase.apply_chat_template
    methods = filter(None, (vars(kind).get(_CHAT_METHODS[0]) for kind in type(hf).__mro__))
    # Skip the method of a class that we patched: it gives what the next class's method would.
    method = next((found for found in methods if not home_of(found).startswith("cwbpe_hf")), stock)
    settings = {
        "template": copy.copy(hf.chat_template),
        "special_tokens": dict(sorted(hf.special_tokens_map.items())),
        "sanitizes": bool(getattr(hf, "sanitize_control_tokens", False)),
        "control_tokens": copy.copy(getattr(hf, "chat_control_tokens", None)),
        "custom_class": "" if method is stock else type(hf).__name__,
        "own_code": not is_stock(method) or any(is_overridden(hf, name) for name in _CHAT_METHODS),
    }
    # A pickle's bytes depend on which equal strings are the same object. A round trip through JSON
    # makes that the same however the tokenizer was loaded.
    return json.loads(json.dumps(settings)) if is_plain(settings) else settings


def _frozen_copy(hf: Any) -> Any:
    """Returns a copy of the tokenizer `hf` that later changes to its chat settings do not
    affect."""
    twin = object.__new__(type(hf))
    for name, value in vars(hf).items():
        if isinstance(value, MethodType) and value.__self__ is hf:
            value = MethodType(value.__func__, twin)
        vars(twin)[name] = copy.copy(value) if type(value) in (dict, list) else value
    return twin


class _OwnCode(ChatRenderer):
    """Renders chats by calling the `apply_chat_template` of a tokenizer that has its own chat
    code."""

    def __init__(self, hf: Any, settings: dict[str, Any], marks: bool = False) -> None:
        """Wraps the tokenizer `hf`. With `marks`, the rendered text has transformers' marks around
        the control tokens in the messages."""
        self.settings, self.hf, self._marks = settings, hf, marks

    def check_usable(self, kwargs: dict[str, Any]) -> None:
        """Checks nothing, since a tokenizer's own chat code may need no template."""

    def _sanitizing_as_asked(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        """Returns `kwargs` set to sanitize if and only if this renderer was made with `marks`,
        whatever the tokenizer's default is."""
        is_said = self._marks or self.settings.get("sanitizes")
        return kwargs | {"sanitize_control_tokens": self._marks} if is_said else kwargs

    def text_or_ids(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        *messages, kwargs = scratch_copy([*messages, self._sanitizing_as_asked(kwargs)])
        with wrapping_template_errors():
            result = self.hf.apply_chat_template(messages, **kwargs | {"tokenize": True})
        return result.get("input_ids") if isinstance(result, Mapping) else result


class _WatchingRenderer(_OwnCode):
    """Renders by calling a tokenizer's own `apply_chat_template` with `tokenize=True`, and
    capturing the text that it tries to encode.

    Unlike `tokenize=False`, this reveals whether that code does more than encode the rendered text,
    such as change the ids afterwards.
    """

    _builds_ids = False

    def text_or_ids(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        """Returns the chat's text if it can be intercepted, and otherwise the ids that the
        tokenizer's code gives. Text is preferred, since encoding the whole history is slow."""
        try:
            if not self._builds_ids:
                *copies, options = scratch_copy([*messages, kwargs])
                return self.text(copies, options, is_probe)
        except Exception:  # The interception may be what made it fail, so ask for ids instead.
            pass
        ids = super().text_or_ids(messages, kwargs, is_probe)
        self._builds_ids = True
        return ids

    def text(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        kwargs = self._sanitizing_as_asked(kwargs)
        calls, stand_in_ids = [], [0]

        def record(text: Any = None, text_pair: Any = None, **options: Any) -> Any:
            changes_ids = (
                text_pair is not None
                or (isinstance(text, list) and not all(isinstance(item, str) for item in text))
                or options.get("add_special_tokens", True)
                or bool(options.get("sanitize_control_tokens")) != self._marks
                or options["padding_strategy"] != "do_not_pad"
                or options["truncation_strategy"] != "do_not_truncate"
            )
            calls.append(None if changes_ids else text)
            return BatchEncoding({"input_ids": stand_in_ids, "attention_mask": [1]})

        watched = _frozen_copy(self.hf)
        watched._encode_plus = watched._batch_encode_plus = record
        result = watched.apply_chat_template(messages, **kwargs | {"tokenize": True})
        ids = result.get("input_ids") if isinstance(result, Mapping) else result
        if len(calls) == 1 and calls[0] is not None and ids is stand_in_ids and ids == [0]:
            return calls[0]
        if isinstance(result, str) and not calls:
            return result
        raise UnsupportedTokenizerError(
            f"the apply_chat_template of {type(self.hf).__name__} does more than encode"
            " the text that it renders; use a Trajectory, or if that text is enough,"
            f" {ADVICE}"
        )


class _TrustingRenderer(_OwnCode):
    """Renders by calling a replaced `apply_chat_template` with `tokenize=False`, and warns that the
    ids may differ. It serves code that is tied to the live tokenizer, such as a closure, whose
    calls to encode cannot be intercepted."""

    def text(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        warn(
            "apply_chat_template was replaced on this tokenizer. The session holds the text that"
            " it gives with tokenize=False, and cannot follow what it may do to the ids"
        )
        return self.hf.apply_chat_template(messages, **kwargs | {"tokenize": False})


class _WithStoredTokens(PreTrainedTokenizerFast):  # type: ignore[misc]
    """Extends transformers' tokenizer so that `special_tokens_map` is a dict that we set. If the
    special tokens were passed as arguments instead, sanitizing would mark them too."""

    stored_special_tokens: dict[str, Any] | None = None

    @property
    def special_tokens_map(self) -> dict[str, Any]:
        return self.stored_special_tokens or {}


class _MarkingRenderer(ChatRenderer):
    """Renders for sanitizing: transformers marks the control tokens in the messages, and the
    compiled template renders them. If that cannot be done exactly, transformers does both."""

    def __init__(self, hf: Any, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        self._hf, self._slow = hf, _WatchingRenderer(hf, settings, marks=True)
        self._markers: dict[str, Callable[[Any], Any]] = {}  # by the template
        self._marks_alike = False
        with contextlib.suppress(Exception):
            self._marks_alike = self._passes_trial()

    def _marker(self, source: str) -> Callable[[Any], Any]:
        """Returns a function that marks, in any value, the control tokens of the template
        `source`."""
        if source not in self._markers:
            tokens = sorted(getattr(self._hf, CONTROL_TOKENS)(source), key=len, reverse=True)
            pattern = re.compile("|".join(map(re.escape, tokens)) or "(?!)")
            self._markers[source] = partial(mark_control_tokens, pattern=pattern)
        return self._markers[source]

    def _passes_trial(self) -> bool:
        """Returns whether `_quickly` gives the same text as transformers, for a test chat that is
        full of control tokens."""
        tokens = list(self._hf.get_added_vocab())[:500]
        text = "".join([*tokens, *check_sanitizing()[1:]])
        source = "{{ [messages, tools, documents, other, " + json.dumps(tokens[::2]) + "] }}"
        data = [{"role": "user", "content": text, "more": [{text: text}]}]
        kwargs = {"chat_template": source, "tools": data, "documents": data, "other": data}
        return bool(self._quickly(source, data, kwargs) == self._slow.text(data, kwargs, False))

    def _quickly(self, source: str, messages: Any, kwargs: dict[str, Any]) -> str | None:
        """Marks the control tokens and renders with the compiled template. Returns None if
        transformers must render this chat."""
        mark = self._marker(source)
        variables = mark({name: kwargs[name] for name in kwargs if name not in NOT_VARIABLES})
        parts = render_parts(source, mark(messages), self._hf.special_tokens_map | variables)
        return None if parts is None else "".join(parts)

    def text(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        source = self.source(kwargs) if self._marks_alike else None
        text = source and self._quickly(source, messages, kwargs)
        return text or self._slow.text(messages, kwargs, is_probe)


def marking(
    renderer: ChatRenderer, added_tokens: dict[int, str], special_ids: Container[int]
) -> ChatRenderer:
    """Returns a renderer whose text has marks around the control tokens of the messages."""
    if isinstance(renderer, _TrustingRenderer):
        raise UnsupportedTokenizerError(
            "sanitize_control_tokens cannot be used: apply_chat_template was replaced on this"
            " tokenizer by code that cannot be followed"
        )
    check_sanitizing()
    settings = renderer.settings
    if isinstance(renderer, _WatchingRenderer):
        return _WatchingRenderer(renderer.hf, settings, marks=True)
    hf = bare_tokenizer(settings.get("template"), _WithStoredTokens)
    hf.backend_tokenizer.add_tokens(
        [AddedToken(text, special=id in special_ids) for id, text in added_tokens.items()]
    )
    hf.chat_control_tokens = settings.get("control_tokens")
    hf.stored_special_tokens = settings.get("special_tokens", {})
    return _MarkingRenderer(hf, settings)


def take_chat(hf: Any) -> tuple[dict[str, Any], ChatRenderer | None]:
    """Returns the chat settings of a transformers tokenizer, and a renderer that runs its own chat
    code. The renderer is None if the tokenizer has no such code."""
    settings = _chat_settings(hf)
    if not settings["own_code"]:
        return settings, None
    owner = getattr(hf.apply_chat_template, "__self__", None)
    if isinstance(owner, PreTrainedTokenizerBase):
        return settings, _WatchingRenderer(_frozen_copy(owner), settings)
    return settings, _TrustingRenderer(
        SimpleNamespace(apply_chat_template=hf.apply_chat_template), settings
    )
