"""Converts a recorder's tree to the plain data of a pickle, and back. Turns name their parents by
number, so nothing recurses, and a pickle holds each block that they share once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .matching import HeldMessages
from .segments import Prompt, Segment
from .tree import Branch, Tree

BranchFor = Callable[[dict[str, Any]], Branch]


def state_of_prompt(parent: int | None, segment: Segment) -> dict[str, Any]:
    facts = segment.facts
    return {
        "parent": parent,
        "template_kwargs": facts.gaps.template.stored_kwargs(),
        "opening": facts.gaps.opening,
        "first_role": facts.gaps.first_role,
        "ids": segment.blocks,
        "text": segment.texts,
        "messages": facts.held.messages,
        "shown": facts.shown,
        "reply": facts.reply and facts.reply.messages,
        "continues": facts.continues,
        "num_messages": facts.num_messages,
        "images": facts.images,
    }


def prompt_of(
    tree: Tree, state: dict[str, Any], branch_for: BranchFor
) -> tuple[Branch, int | None, Segment]:
    """Rebuilds a prompt from the result of `state_of_prompt`. Returns its branch, the number of the
    turn that it continues (or None), and its segment."""
    branch, parent = branch_for(state["template_kwargs"]), state["parent"]
    prompt = Prompt(
        gaps=branch.gaps_for(state["opening"], state["first_role"]),
        held=HeldMessages(state["messages"]),
        shown=state["shown"],
        reply=state["reply"] and HeldMessages(state["reply"]),
        continues=state["continues"],
        num_messages=state["num_messages"],
        images=state["images"],
    )
    turn = None if parent is None else tree.nodes[parent].turn
    return branch, parent, Segment(turn, state["ids"], state["text"], prompt)


def state_of_nodes(tree: Tree) -> list[dict[str, Any]]:
    return [
        {
            "prompt": state_of_prompt(node.parent, node.prompt),
            "ids": node.turn.blocks,
            "text": node.turn.texts,
            "kinds": node.turn.kinds,
            "logprobs": node.turn.logprobs,
            "message": node.reply.messages[0],
            "info": node.info,
        }
        for node in tree.nodes
    ]


def add_nodes(tree: Tree, states: list[dict[str, Any]], branch_for: BranchFor) -> None:
    for state in states:
        branch, parent, prompt = prompt_of(tree, state["prompt"], branch_for)
        turn = Segment(prompt, state["ids"], state["text"], None, state["kinds"], state["logprobs"])
        tree.add(branch, parent, turn, HeldMessages([state["message"]]), state["info"])
