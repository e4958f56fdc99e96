"""Renders a history with a stand-in for the model's turn, and finds where that turn ends."""

from __future__ import annotations

from typing import NamedTuple

from .._core.errors import UnsupportedTokenizerError
from . import endings
from .endings import Ending
from .messages import Message
from .stand_ins import CALL_FORMS, CHAT_FORMS, Form, end_of_mark, new_mark, stand_in
from .template import Template


class Marked(NamedTuple):
    """Holds a chat that was rendered with a stand-in for the model's turn, and where the stand-in's
    mark ends in the text."""

    history: list[Message]
    message: Message  # the stand-in
    following: list[Message]
    form: Form
    mark: str
    text: str
    end: int  # where the mark ends in `text`

    @property
    def after(self) -> str:
        """Returns the rendered text that follows the stand-in's mark."""
        return self.text[self.end :]


class Probe(NamedTuple):
    """Describes a test chat to render: a history, a stand-in for the model's turn with this role
    and these tool calls, and the messages that follow."""

    history: list[Message]
    role: str
    calls: list[Message]
    following: list[Message]

    def try_marking(self, template: Template, first: Form | None = None) -> Marked | None:
        """Renders the chat with each form of stand-in, starting with `first`, and returns the first
        rendering in which the stand-in's mark is found. Returns None if there is none."""
        mark, forms = new_mark(), CALL_FORMS if self.calls else CHAT_FORMS
        for form in dict.fromkeys([first or forms[0], *forms]):
            message = stand_in(self.role, form, self.calls, mark)
            text = template.try_render([*self.history, message, *self.following], prompts=True)
            if text and (end := end_of_mark(text, mark)) is not None:
                return Marked(self.history, message, self.following, form, mark, text, end)
        return None

    def mark(self, template: Template, first: Form | None = None) -> Marked:
        """Renders the chat as `try_marking` does, but raises where that returns None. The error is
        the template's own if the template refuses every form of stand-in."""
        if marked := self.try_marking(template, first):
            return marked
        forms = CALL_FORMS if self.calls else CHAT_FORMS
        chats = [
            [*self.history, stand_in(self.role, form, self.calls, new_mark()), *self.following]
            for form in (first or forms[0], *forms)
        ]
        if not any(template.try_render(chat, prompts=True) for chat in chats):
            template.render(chats[0], prompts=True)
        raise UnsupportedTokenizerError(
            "this chat template does not write the assistant's text exactly once, so the end of a"
            " turn cannot be marked"
        )


def as_last(template: Template, marked: Marked) -> str | None:
    """Renders the chat again with the stand-in as its last message, and returns the text after the
    stand-in's mark. Some formats accept such a chat only with reasoning. Others refuse it, and then
    the result is None."""
    role, calls = marked.message["role"], marked.message.get("tool_calls", [])
    for form in dict.fromkeys([marked.form, marked.form._replace(reasons=True)]):
        message = stand_in(role, form, calls, marked.mark)
        text = template.try_render([*marked.history, message], prompts=False)
        if text and (end := end_of_mark(text, marked.mark)) is not None:
            return text[end:]
    return None


def find_ending(template: Template, marked: Marked, prompt: str, answer: Ending | None) -> Ending:
    """Returns how the stand-in's turn ends in a rendering, or raises if no control token ends it.
    For a turn with tool calls, pass the ending of a turn without calls as `answer`; otherwise pass
    None."""
    after, alone, tokens = marked.after, as_last(template, marked), template.tokens
    if answer:
        ending = endings.call_ending(tokens, after, alone, answer, template.eos)
    else:
        ending = endings.plain_ending(tokens, after, alone, prompt, template.eos)
    if not ending:
        raise UnsupportedTokenizerError(
            f"this chat template follows the model's turn with {after[:40]!r}, where no control"
            " token of the tokenizer marks the end of the turn"
        )
    return ending._replace(form=marked.form)
