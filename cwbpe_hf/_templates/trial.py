"""Compares our rendering with that of the installed transformers."""

from __future__ import annotations

import contextlib
import copy
import itertools
from typing import Any

from jinja2 import TemplateError
from transformers import PreTrainedTokenizerBase
from transformers.utils import chat_template_utils

from .._hugging_face import load_warnings
from .._hugging_face.bare import bare_tokenizer
from .._hugging_face.own_code import home_of
from .._hugging_face.private_names import TEMPLATE_COMPILER
from . import relay, runtime
from .plain import (
    REASONING_KEYS,
    Preparation,
    choose_template,
    copy_chat,
    render_chat,
    variables_of,
)

_TEXT = ' \n<think>é\u0301 {"a": 1}</think>\r\n\t\U0001f30d\ufb01 <|end|> ' + "long " * 999
_USER = {"role": "user", "content": _TEXT}
_SPY = "{# Its `render` is replaced by one that shows the variables. #}"
# All that transformers adds to Jinja, and each construct that we compile in our own way.
_FEATURES = """
 {% set ns = namespace(count=0, found=false) %}
\t{% macro show(value, end="!") %} {{ value | tojson }}{{ end }}{% endmacro %}
{% for m in messages %}{% if not ns.found %}{% set ns.found = loop.index == 2 %}{% endif %}
{%- endfor %}{{ ns }}{{ dict(a=1) }}{{ strftime_now(format="%%") }}{{ strftime_now("%Y") }}
{% for m in messages %}
  {% if loop.index0 == 3 %}{% break %}{% elif m.name is defined %}{% continue %}{% endif %}
  {% generation %}{{ m.role | upper ~ m["content"].split()[0] | trim }} {% endgeneration %}
  {{ loop.last }}{{ m.absent }}{{ m.get("absent") }}{{ m.__class__ }}{{ m.pop is defined }}
{% endfor %}
{% set data = {"z": ["<é&'>", 1.5, none, true], "a": {}} %}{{ show(data) }}{{ show(1, end="") }}
{{ data | tojson(indent=2) }}{{ data | tojson(true) }}{{ data | tojson(sort_keys=true) }}
{{ data | tojson(separators=(",", ":")) }}{{ data | tojson(false, 1, none, true) }}{{ "<" }}

"""
_CONTINUED = [
    "{{ messages[-1].content }}<>",
    "{{ messages[-1].content | trim }}<>",
    "{{ messages }}content",
]
_OWN_SETTINGS = {"activate_tracker", "cache", "extensions", "filters", "globals"}


def usual_messages() -> list[dict[str, Any]]:
    """Returns test messages that cover the common roles, keys and forms of content."""
    part = {"type": "text", "text": _TEXT}
    messages: list[dict[str, Any]] = []
    for content in (_TEXT, "", None, [part], [part, part]):
        messages += [
            {"role": role, "content": content, **more}
            for role in ("system", "developer", "user", "user", "assistant", "tool")
            for more in ({}, {"name": "f"})
        ]
        messages += [
            {"role": "tool", "content": content, "tool_call_id": "1", **more}
            for more in ({}, {"name": "f"})
        ]
    turns: list[dict[str, Any]] = [{}]
    for arguments, more, count in itertools.product(
        ({"b": None, "a": [" 1"]}, '{"b":null}'), ({}, {"id": "1"}), (1, 2)
    ):
        call = {"type": "function", "function": {"name": "f", "arguments": arguments}, **more}
        turns.append({"tool_calls": [call] * count})
    thoughts = [{}, *({key: " hm "} for key in REASONING_KEYS)]
    contents: list[dict[str, Any]] = [{}, {"content": None}, {"content": ""}, {"content": " So "}]
    for turn, thought, text in itertools.product(turns, thoughts, contents):
        messages.append({"role": "assistant", **text, **thought, **turn})
    return [*messages, {"role": "assistant", **dict(zip(REASONING_KEYS, "abc", strict=True))}]


def usual_options() -> list[dict[str, Any]]:
    """Returns test options that cover the common arguments of `apply_chat_template`."""
    parameters = {"type": "object", "properties": {"a": {"type": "string", "default": None}}}
    tool = {
        "type": "function",
        "function": {"name": "f", "description": _TEXT, "parameters": parameters},
    }
    tokens = dict.fromkeys(["bos_token", "eos_token", "unk_token", "pad_token"], " <s>")
    return [
        {"add_generation_prompt": True, "enable_thinking": True, "tools": [tool], **tokens},
        {"add_generation_prompt": False, "enable_thinking": False, "tools": [tool, tool]},
        {"tools": None, "documents": None, "reasoning_effort": "low"},
    ]


class Trial:
    """Renders test chats both our way and with the installed transformers, and compares the
    results. Its tokenizer has one token for each character, so an assistant mask shows exactly
    which characters were masked."""

    def __init__(self) -> None:
        self._hf = bare_tokenizer(None)

    def _stock(self, source: str, messages: Any, options: dict[str, Any]) -> Any:
        """Returns what transformers' `apply_chat_template` gives. Raises `UnusualError` if it
        warns."""
        messages, options = copy.deepcopy((messages, {"tokenize": False} | options))
        with load_warnings.noted() as heard:
            result = self._hf.apply_chat_template(messages, chat_template=source, **options)
        if heard:  # We would not give these warnings.
            raise runtime.UnusualError
        return result

    def _spy(self) -> Any:
        """Returns transformers' cached template for `_SPY`, changed so that it prints the variables
        that it is given."""
        template = getattr(chat_template_utils, TEMPLATE_COMPILER)(_SPY)
        template.render = lambda **variables: repr(sorted(variables.items()))
        return template

    def prepares_alike(
        self, preparation: Preparation, messages: list[Any], options: dict[str, Any]
    ) -> bool:
        """Returns whether transformers would pass a template the same variables as we do, for these
        messages and options."""
        messages = messages or [_USER]
        with contextlib.suppress(Exception):
            ours = self._spy().render(**variables_of(copy_chat(messages, options), preparation))
            return bool(self._stock(_SPY, messages, options) == ours)
        return False

    def find_preparation(self) -> Preparation | None:
        """Returns how the installed transformers prepares messages, or None if we cannot render
        exactly as it does."""
        with contextlib.suppress(Exception):
            messages = usual_messages()
            for preparation in itertools.starmap(
                Preparation, itertools.product((True, False), repeat=2)
            ):
                if (
                    self.prepares_alike(preparation, messages, {})
                    and all(self.prepares_alike(preparation, [], each) for each in usual_options())
                    and self._has_our_sandbox()
                    and self._renders_alike(preparation)
                    and self._chooses_alike()
                ):
                    return preparation
        return None

    def _has_our_sandbox(self) -> bool:
        """Returns whether transformers sets up Jinja's sandbox as we do, and still has its original
        chat methods."""
        theirs, bare = self._spy().environment, runtime.new_sandbox()
        settings, expected = (
            {name: value for name, value in vars(sandbox).items() if name not in _OWN_SETTINGS}
            for sandbox in (theirs, bare)
        )
        replaced = {name: theirs.globals[name] for name in runtime.OWN_GLOBALS}
        methods = (
            PreTrainedTokenizerBase.apply_chat_template,
            PreTrainedTokenizerBase.get_chat_template,
        )
        return (
            (type(theirs), settings) == (type(bare), expected)
            and len(theirs.extensions) == len(bare.extensions)
            and theirs.filters == bare.filters | {"tojson": theirs.filters["tojson"]}
            and theirs.globals == bare.globals | replaced
            and all(home_of(method).startswith("transformers.") for method in methods)
        )

    def _renders_alike(self, preparation: Preparation) -> bool:
        """Returns whether the test templates give the same text, masks and errors with transformers
        as with our compiler."""
        messages = [_USER, _USER | {"name": "f"}, _USER, {"role": "assistant", "content": " a \n"}]
        chat = copy_chat(messages, {})
        for source in _CONTINUED:
            [text] = render_chat(source, chat, preparation, True)
            if self._stock(source, messages, {"continue_final_message": True}) != text:
                return False
        parts = render_chat(_FEATURES, chat, preparation, False)
        masking = {"tokenize": True, "return_dict": True, "return_assistant_tokens_mask": True}
        if (
            self._stock(_FEATURES, [messages, messages], {}) != ["".join(parts)] * 2
            or self._stock(relay.TEMPLATE, relay.as_messages([_TEXT], False), {}) != _TEXT
            or self._stock(_FEATURES, messages, masking)
            != self._stock(relay.TEMPLATE, relay.as_messages(parts, True), masking)
        ):
            return False
        try:
            self._stock("{{ raise_exception(message=[1]) }}", messages, {})
        except TemplateError as error:
            return type(error) is TemplateError and error.args == ([1],)
        return False

    def _chooses_alike(self) -> bool:
        """Returns whether transformers selects the same template as `choose_template` does."""
        named = {"default": "a", "tool_use": "b", "other": "c"}
        hf = copy.copy(self._hf)
        tools: list[Any] | None
        for hf.chat_template, chosen, tools in itertools.product(
            ("a", named, {"default": "a"}), (None, "other", "d"), (None, [], [{}])
        ):
            ours = choose_template(hf.chat_template, {"chat_template": chosen, "tools": tools})
            if hf.get_chat_template(chosen, tools) != ours:
                return False
        return True
