"""Works out what a chat template writes around the model's turn, by rendering a few test chats that
start with an episode's first messages."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from .._core.errors import UnsupportedTokenizerError
from .._core.sequences import common_length
from .endings import Ending
from .format import Format
from .messages import Message
from .probes import Marked, Probe, as_last, find_ending
from .reasoning_probes import find_reasoning
from .stand_ins import FOLLOWING, PROBE_CALLS, PROBE_ID, QUESTION, UNNAMED, content_of
from .template import Template


def _answers(opening: list[Message], role: str) -> Iterator[Probe]:
    """Yields test chats with a turn that calls no tool, from the one closest to the real episode to
    the one that most templates accept."""
    other = "user" if role == "assistant" else "assistant"
    for history, turn, follower in (
        (opening, role, other),
        ([*opening, QUESTION], "assistant", "user"),
    ):
        for as_parts in (False, True):
            message = {"role": follower, "content": content_of(FOLLOWING, as_parts)}
            yield Probe(history, turn, [], [message])


def _marked_call(template: Template, answer: Marked) -> Marked | None:
    """Renders a test chat in which the model calls a tool, and returns the rendering.

    The chat has the history of the test chat `answer`, a stand-in with a tool call, and the tool's
    result. Returns None if no form of that chat works with the template.
    """
    for as_parts in (False, True):
        result = {"role": "tool", "name": UNNAMED, "tool_call_id": PROBE_ID}
        following = [result | {"content": content_of(FOLLOWING, as_parts)}]
        probe = Probe(answer.history, "assistant", PROBE_CALLS, following)
        if marked := probe.try_marking(template):
            return marked
    return None


def _before_next_text(marked: Marked, ending: Ending) -> str | None:
    """Returns what the template writes between the stop token and the next message's content, or
    None if it leaves that content out."""
    before, found, _ = marked.after[ending.stop.end :].partition(FOLLOWING)
    return before.replace(UNNAMED, "NAME").replace(PROBE_ID, "ID") if found else None


def _stops(template: Template, marked: Marked, ending: Ending) -> Iterator[str]:
    """Yields the token that ends the turn, and then the token that the template writes in its place
    when the turn is the last message."""
    yield ending.stop.text
    alone, start = as_last(template, marked) or "", ending.stop.start
    if alone.startswith(ending.text[:start]) and (
        last := template.tokens.next_at(alone, start, start)
    ):
        yield last.text


def learn_format(template: Template, opening: list[Message], role: str = "assistant") -> Format:
    """Finds what the template writes around the model's turn, by rendering test chats. `opening`
    are the messages before the episode's first turn, and `role` is the role of that turn."""
    probes, tokens = list(_answers(opening, role)), template.tokens
    found = filter(None, (probe.try_marking(template) for probe in probes))
    marked = next(found, None) or probes[0].mark(template)
    prompt = (marked.history and template.try_render(marked.history, prompts=True)) or ""
    answer = find_ending(template, marked, prompt, None)
    turns, call, before_result = [(marked, answer)], None, None
    if calling := _marked_call(template, marked):
        with contextlib.suppress(UnsupportedTokenizerError):
            call = find_ending(template, calling, prompt, answer)
            turns.append((calling, call))
            before_result = _before_next_text(calling, call)
    reasoning = find_reasoning(template, marked, answer, prompt)

    around = reasoning.opening + reasoning.followed_by if reasoning else ""
    inner = {token.text for token in tokens.within(around, 0, len(around))}
    for turn, ending in turns:
        start, end = common_length(prompt, turn.text), turn.end + ending.stop.start
        inner.update(token.text for token in tokens.within(turn.text, 0, end) if token.end > start)
    # The model goes on after a token that also ends its reasoning.
    stops = (stop for turn in turns for stop in _stops(template, *turn))
    stops = (stop for stop in stops if not (reasoning and stop in reasoning.followed_by))
    end_of_text = None if template.eos_id is None else template.eos
    return Format(
        answer=answer,
        call=call,
        reasoning=reasoning,
        stop_tokens=tuple(dict.fromkeys([*stops, *filter(None, [end_of_text])])),
        inner_tokens=frozenset(inner),
        prompt=template.text_of(prompt),
        before_user=_before_next_text(marked, answer) or "",
        before_result=before_result,
    )
