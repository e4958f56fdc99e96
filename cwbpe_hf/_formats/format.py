"""Defines `Format`: what a template writes around the model's turn. learning.py finds it."""

from __future__ import annotations

from typing import NamedTuple

from .endings import Ending
from .reasoning import Reasoning


class Format(NamedTuple):
    """Describes what a template writes around the model's turn."""

    answer: Ending  # of a turn that calls no tool
    call: Ending | None  # of a turn that calls a tool, if the template knows tools
    reasoning: Reasoning | None
    stop_tokens: tuple[str, ...]  # the tokens that end a turn, and the end-of-text token
    inner_tokens: frozenset[str]  # the control tokens that the template writes inside a turn
    prompt: str  # the text from which the first turn is generated
    before_user: str  # the text between the stop token and the content of a user's message
    before_result: str | None  # the same for a tool's result

    def describe(self) -> list[tuple[str, str]]:
        """Returns a label and a value for each fact that a user would check."""
        reasoning, unknown = self.reasoning, "not shown by the template"
        return [
            ("stop tokens", ", ".join(map(repr, self.stop_tokens))),
            ("ends an answer", repr(str(self.answer.text))),
            ("opens reasoning", repr(reasoning.opening) if reasoning else unknown),
            ("closes reasoning", repr(str(reasoning.closing)) if reasoning else unknown),
            ("before a user", repr(self.before_user)),
            (
                "before a result",
                unknown if self.before_result is None else repr(self.before_result),
            ),
        ]

    def __str__(self) -> str:
        return "\n".join(f"{label}: {value}" for label, value in self.describe())
