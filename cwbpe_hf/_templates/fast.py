"""Renders a chat as the installed transformers would, but several times as fast. A chat for which
that is not certain is left to transformers.

plain.py copies the messages, verdict.py says whether transformers treats them as we do, and
program.py runs the template that codegen.py has compiled.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

from jinja2 import TemplateError, UndefinedError

from . import verdict
from .plain import copy_chat, render_chat
from .runtime import RefusalError, UnusualError

# How often transformers had to render, by the class of the exception that stopped us.
fallbacks: Counter[str] = Counter()


def render_parts(
    source: str | None, messages: Any, options: dict[str, Any], is_probe: bool = False
) -> list[str] | None:
    """Renders a chat with the compiled template, and returns the text as a list of strings.

    Returns None if transformers must render this chat. `options` are the template's variables, and
    perhaps `continue_final_message`.

    `is_probe` says that the caller only tests whether the template accepts the chat, and ignores
    the error's text. A `TypeError` or an undefined variable then raises `TemplateError` at once,
    which saves importing transformers to get its exact error.
    """
    options = dict(options)
    continues = options.pop("continue_final_message", False)
    try:
        chat, known = copy_chat(messages, options), verdict.current()
        if (
            source is None
            or type(continues) is not bool
            or not (known.preparation and known.covers(chat))
        ):
            raise UnusualError
        parts = render_chat(source, chat, known.preparation, continues)
    except RefusalError as refusal:
        error = refusal.as_in_transformers()
    except Exception as cause:  # If it is the template's fault, transformers raises its own error.
        if is_probe and isinstance(cause, (TypeError, UndefinedError)):
            raise TemplateError(str(cause)) from cause
        fallbacks[type(cause).__name__] += 1
        return None
    else:
        return parts
    raise error
