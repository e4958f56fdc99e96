"""Passes text that we have already rendered through transformers' `apply_chat_template`.

The text is wrapped in messages for a template that only prints them. So transformers still handles
everything after rendering: padding, masks and the form of the result.
"""

from itertools import groupby
from typing import Any

from .runtime import Generated

TEMPLATE = (
    "{% for m in messages %}{% if m.role == 'user' %}{{ m.content }}"
    "{% else %}{% generation %}{{ m.content }}{% endgeneration %}{% endif %}{% endfor %}"
)


def as_messages(parts: list[str], has_spans: bool) -> list[dict[str, Any]]:
    """Wraps rendered text in messages from which `TEMPLATE` writes the same text again. With
    `has_spans`, each `Generated` part becomes an assistant's message, so that transformers includes
    it in the assistant mask."""
    if not has_spans:
        return [{"role": "user", "content": "".join(parts)}]
    messages = []
    for is_generated, run in groupby(parts, lambda part: type(part) is Generated):
        if is_generated:
            messages += [{"role": "assistant", "content": str(part)} for part in run]
        else:
            messages.append({"role": "user", "content": "".join(run)})
    return messages or as_messages([], False)
