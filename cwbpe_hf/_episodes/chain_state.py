"""Converts a trajectory's chain of segments to the plain data of a pickle, and back."""

from __future__ import annotations

from array import array
from typing import Any

from .._formats.gaps import Gaps
from .._formats.images import without_images
from .._formats.template import Template
from .._text.compiled import Compiled
from .matching import HeldMessages
from .prompts import opening_of
from .segments import Columns, Prompt, Segment, columns_of


def state_of(head: Segment) -> dict[str, Any]:
    """Returns the chain that ends at `head` as plain data for a pickle."""
    prompts, template, columns = head.prompts(), head.facts.gaps.template, columns_of(head.since())
    rounds = [
        {
            "stand_in": segment.facts.shown[0] if segment.parent else None,
            "reply": segment.facts.reply and segment.facts.reply.messages[0],
            "messages": segment.facts.held.messages,
            "images": segment.facts.images,
            "text": segment.text,
            "start": segment.start,
            "end": segment.end,
        }
        for segment in prompts
    ]
    return {
        "tokenizer": template.compiled.state(),
        "sanitizes": template.sanitizes,
        "template_kwargs": template.stored_kwargs(),
        "continues": prompts[0].facts.continues,
        "rounds": rounds,
        "ids": columns.ids.tolist(),
        "kinds": columns.kinds,
        "logprobs": columns.logprobs.tolist(),
    }


def chain_of(state: dict[str, Any]) -> Segment:
    """Rebuilds a chain from the result of `state_of`, and returns its last segment."""
    compiled, rounds, ids = Compiled.from_state(state["tokenizer"]), state["rounds"], state["ids"]
    template = Template(compiled, state["sanitizes"], state["template_kwargs"])
    gaps, head = Gaps(template, *opening_of(rounds[0]["messages"], state["continues"])), None
    ends = [*(later["start"] for later in rounds[1:]), len(ids)]
    for stored, end in zip(rounds, ends, strict=True):
        messages, reply = stored["messages"], stored["reply"] and HeldMessages([stored["reply"]])
        shown = [stored["stand_in"]] * bool(head) + without_images(messages)
        continues, images = not head and state["continues"], stored.get("images", ())
        prompt = Prompt(gaps, HeldMessages(messages), shown, reply, continues, images=images)
        head = Segment.of_prompt(head, ids[stored["start"] : stored["end"]], stored["text"], prompt)
        if (span := slice(stored["end"], end)).start < end:
            logprobs = array("d", state["logprobs"][span])
            head = Segment.of_turn(
                head, Columns(array("q", ids[span]), state["kinds"][span], logprobs)
            )
    return head  # type: ignore[return-value]
