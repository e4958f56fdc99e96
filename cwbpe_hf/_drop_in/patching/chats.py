"""Implements `apply_chat_template` for a patched tokenizer.

We render the template, and transformers does the rest.
"""

from __future__ import annotations

from typing import Any

from jinja2 import TemplateError
from transformers import PreTrainedTokenizerBase

from ..._templates import relay
from ..._templates.fast import render_parts
from ..._templates.plain import choose_template
from ..._templates.program import compile_template
from ..._templates.renderer import NOT_VARIABLES
from ..._templates.runtime import Generated


def _is_usual(hf: Any, stock: Any, options: dict[str, Any]) -> bool:
    """Returns whether `apply_chat_template` would run only transformers' code, and not sanitize."""
    sanitizes = options.get("sanitize_control_tokens")
    if sanitizes is None and options.get("tokenize", True):
        sanitizes = getattr(hf, "sanitize_control_tokens", False)
    return not sanitizes and all(
        getattr(method, "__func__", None) is common
        for method, common in (
            (stock, PreTrainedTokenizerBase.apply_chat_template),
            (hf.get_chat_template, PreTrainedTokenizerBase.get_chat_template),
        )
    )


def _has_exact_spans(source: str, parts: list[str]) -> bool:
    """Returns whether the assistant's spans in the rendered `parts` are those transformers finds.

    transformers 4 can miss a span that no text precedes.
    """
    program = compile_template(source)
    first = next((part for part in parts if part or type(part) is Generated), "")
    return bool(program and program.marks_spans) and type(first) is not Generated


def _rendered(hf: Any, chats: list[Any], options: dict[str, Any]) -> list[Any] | None:
    """Renders each chat, and returns each text wrapped as messages for `relay.TEMPLATE`.

    That template only prints its messages. Returns None if transformers must render.
    """
    source = choose_template(hf.chat_template, options)
    masks = bool(options.get("return_assistant_tokens_mask"))
    if source is None or (masks and options.get("continue_final_message")):
        return None
    variables = {name: options[name] for name in options if name not in NOT_VARIABLES}
    relayed = []
    for messages in chats:
        try:
            parts = render_parts(source, messages, hf.special_tokens_map | variables)
        except TemplateError:  # transformers would first raise for a fault in other arguments.
            return None
        if parts is None or (masks and not _has_exact_spans(source, parts)):
            return None
        relayed.append(relay.as_messages(parts, masks))
    return relayed


def apply_chat_template(hf: Any, stock: Any, args: tuple[Any, ...], given: dict[str, Any]) -> Any:
    """Returns what the unpatched `apply_chat_template`, `stock`, would, but renders faster."""
    options = dict(given)
    chats = [*args, options.pop("conversation")] if "conversation" in options else list(args)
    if len(chats) != 1 or not _is_usual(hf, stock, options):
        return stock(*args, **given)
    is_batch = type(chats[0]) is list and bool(chats[0]) and type(chats[0][0]) is list
    if not (relayed := _rendered(hf, chats[0] if is_batch else chats, options)):
        return stock(*args, **given)
    rest = {name: options[name] for name in options if name in NOT_VARIABLES}
    rest.pop("chat_template", None)
    if not is_batch and "tokenize" in rest and all(value is False for value in rest.values()):
        return relayed[0][0]["content"]
    return stock(relayed if is_batch else relayed[0], chat_template=relay.TEMPLATE, **rest)
