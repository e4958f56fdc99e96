"""Renders a chat with a Python function in the place of a template."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._core import objects
from .renderer import ChatRenderer, wrapping_template_errors


def _copy_containers(value: Any) -> Any:
    if type(value) is dict:
        return {key: _copy_containers(item) for key, item in value.items()}
    return list(map(_copy_containers, value)) if type(value) is list else value


def scratch_copy(dicts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Returns a deep copy of the dicts, to hand to Python code that renders a chat. Unlike a
    template, such code can change what it is given."""
    copied = objects.copy_plain_dicts(dicts)
    return copied[0] if copied else list(map(_copy_containers, dicts))


class FunctionRenderer(ChatRenderer):
    """Renders chats by calling the Python function that was given as `chat_template`."""

    def __init__(self, function: Callable[..., Any], mark: Callable[[Any], Any] | None) -> None:
        """Wraps a function that renders a chat. `mark` is given for sanitizing: it puts marks
        around the control tokens in a value, so that they are encoded as plain text."""
        super().__init__({})
        self._function, self._mark, self._gives_text = function, mark, False

    def text_or_ids(self, messages: Any, kwargs: dict[str, Any], is_probe: bool) -> Any:
        options = {name: value for name, value in kwargs.items() if name != "chat_template"}
        # Marks work only in text, and the first call shows whether the function gives text or ids.
        if not (self._mark and self._gives_text):
            result = self._call(messages, options)
            self._gives_text = isinstance(result, str)
        if self._mark and self._gives_text:
            result = self._call(self._mark(messages), self._mark(options))
        return result

    def _call(self, messages: Any, options: dict[str, Any]) -> Any:
        *messages, options = scratch_copy([*messages, options])
        with wrapping_template_errors():
            return self._function(messages, **options)
