"""Defines `Recorder` and `Turn`, which share this file because each refers to the other."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, SupportsFloat, SupportsIndex

from .._core.errors import CwbpeError
from .._core.protocols import ForeignTokenizer, MessageLike
from .._formats.messages import as_list, read_reply
from .._text import pickling
from .._text.compiled import Compiled
from .._text.public import IncrementalTokenizer
from .rows import Row
from .samples import read_sampled
from .segments import FlatIds, Segment

if TYPE_CHECKING:
    from .tree import Branch, Node

    _Begun = tuple[Branch, int | None, Segment]  # with the number of the parent, and the prompt

_OPTIONAL = ("tools", "documents", "chat_template")  # For these, None is the same as absent.


class Recorder:
    """Records the turns that a model samples for an agent harness, and gives rows to train on.

    Call `begin` with each request's messages, and `finish` on its result. Each sampled turn is then
    trained in exactly one row, after exactly the ids that the model read, whether the harness
    retries, samples in parallel, starts sub-agents or rewrites its history.

    By default, earlier turns keep their sampled ids even where the template would drop them. With
    `follow_template`, each prompt reads as the template renders the history. `tokenizer` and
    `sanitize_control_tokens` are as for a `Trajectory`. Threads may share a recorder.
    """

    __slots__ = (
        "__weakref__",
        "_compiled",
        "_finished",
        "_flat",
        "_follows_template",
        "_lock",
        "_sanitizes",
        "_tree",
    )

    def __init__(
        self,
        tokenizer: IncrementalTokenizer | ForeignTokenizer,
        *,
        follow_template: bool = False,
        sanitize_control_tokens: bool | None = False,
    ) -> None:
        from .prompts import will_sanitize

        compiled = Compiled.of(tokenizer)
        self._set_up(
            compiled, bool(follow_template), will_sanitize(compiled, sanitize_control_tokens)
        )

    def _set_up(self, compiled: Compiled, follows_template: bool, sanitizes: bool) -> None:
        from .tree import Tree

        self._compiled, self._follows_template, self._sanitizes = (
            compiled,
            follows_template,
            sanitizes,
        )
        self._tree, self._flat, self._lock = Tree(), FlatIds(), threading.RLock()
        self._finished: list[Turn] = []

    def _branch_for(self, options: dict[str, Any]) -> Branch:
        """Returns the `Branch` that holds the turns that were begun with these template options.

        If no such turn is finished yet, the branch is new, and is not yet part of the recorder."""
        from .._formats.template import Template, with_schemas
        from .tree import Branch

        said = [name for name in options if options[name] is not None or name not in _OPTIONAL]
        options = {name: options[name] for name in sorted(said)}
        if branch := self._tree.branch_for(with_schemas(options)):
            return branch
        template = Template(self._compiled, self._sanitizes, options)
        template.warn_of_misspelt_options()
        return Branch(template)

    def begin(self, messages: Iterable[MessageLike], **template_kwargs: Any) -> Turn:
        """Starts a turn for a request's whole history. `template_kwargs` are those of
        `apply_chat_template`, such as `tools`. A turn that is never finished leaves no trace."""
        from . import by_messages, by_text
        from .prompts import read_options

        if template_kwargs.get("sanitize_control_tokens"):
            raise ValueError("sanitize_control_tokens is an option of Recorder(), not of begin()")
        options, continues = read_options(template_kwargs)
        branch, given = self._branch_for(options), as_list(messages)
        find = by_text.find_prompt if self._follows_template else by_messages.find_prompt
        return _new_turn(self, branch, *find(branch, self._tree.nodes, given, continues))

    @property
    def finished(self) -> list[Turn]:
        """The finished turns, in the order in which they finished."""
        with self._lock:
            return self._finished[:]

    def rows(self, turns: Iterable[Turn] | None = None) -> list[Row]:
        """Returns the fewest rows that train each of `turns` once: by default, every finished turn.

        Each row ends with a turn that it trains. A turn that is not chosen, or that another row
        trains, has mask 0.
        """
        numbers = []
        for turn in self.finished if turns is None else turns:
            if not isinstance(turn, Turn):
                raise TypeError(f"expected turns, not an item of type {type(turn).__name__}")
            if turn._recorder is not self:
                raise ValueError("one of the turns belongs to another recorder")
            if turn._number is None:
                raise ValueError("one of the turns is not finished")
            numbers.append(turn._number)
        return self._tree.rows(numbers)

    def __repr__(self) -> str:
        return f"<Recorder: {len(self._finished)} finished turns>"

    def __copy__(self) -> Recorder:
        """Returns a copy with new `Turn` objects, because a turn belongs to only one recorder."""
        twin = type(self).__new__(type(self))
        state = self.__getstate__()
        turns = [Turn.__new__(Turn) for _ in state["turns"]]
        for number, turn in enumerate(turns):
            turn._recorder, turn._number, turn._start = twin, number, None
        twin.__setstate__(state | {"turns": turns})
        return twin

    def __getstate__(self) -> dict[str, Any]:
        from .tree_state import state_of_nodes

        with self._lock:
            turns, nodes = self._finished[:], state_of_nodes(self._tree)
        return pickling.stamp(
            tokenizer=self._compiled.state(),
            follow_template=self._follows_template,
            sanitizes=self._sanitizes,
            nodes=nodes,
            turns=turns,
            attributes=pickling.subclass_attributes(self),
        )

    def __setstate__(self, stored: object) -> None:
        from .tree_state import add_nodes

        state = pickling.upgrade(stored)
        self._set_up(
            Compiled.from_state(state["tokenizer"]), state["follow_template"], state["sanitizes"]
        )
        add_nodes(self._tree, state["nodes"], self._branch_for)
        self._finished = list(state["turns"])
        pickling.set_attributes(self, state["attributes"])


class Turn:
    """One request to the model. Get it from `Recorder.begin`, sample from its `prompt_ids`, and
    call `finish`."""

    __slots__ = ("__weakref__", "_number", "_recorder", "_start")

    if TYPE_CHECKING:  # `get_type_hints` would look these names up in `cwbpe_hf`, and fail.
        _recorder: Recorder
        _number: int | None  # once it is finished, and the recorder's tree holds it
        _start: _Begun | dict[str, Any] | None  # until then: see `_begun`

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("start a turn with recorder.begin(messages)")

    @property
    def _begun(self) -> _Begun | None:
        """Returns this turn's branch, its parent's number and its prompt, or None once finished.

        An unpickled turn rebuilds these on first use, because pickle restores a recorder that holds
        the turn only after the turn itself.
        """
        recorder = self._recorder
        with recorder._lock:
            if isinstance(self._start, dict):
                from .tree_state import prompt_of

                self._start = prompt_of(recorder._tree, self._start, recorder._branch_for)
            return self._start

    @property
    def _node(self) -> Node | None:
        return None if self._number is None else self._recorder._tree.nodes[self._number]

    @property
    def _place(self) -> tuple[int | None, Segment]:
        """Returns the number of this turn's parent (or None), and this turn's prompt segment."""
        begun, node = self._begun, self._node  # in this order, since another thread may finish it
        return (node.parent, node.prompt) if node else begun[1:]  # type: ignore[index]

    @property
    def prompt_ids(self) -> list[int]:
        """The ids that the model is to read, as a new list."""
        with self._recorder._lock:
            return self._recorder._flat.of(self._place[1]).listed[:]

    @property
    def stop_ids(self) -> list[int]:
        """The ids at which the engine must stop: those that end a turn, and the end of text."""
        gaps = self._place[1].facts.gaps
        try:
            return gaps.stop_ids
        except CwbpeError:  # A recorder also serves a template whose turns have no marked end.
            if gaps.template.eos_id is None:
                raise
            return [gaps.template.eos_id]

    @property
    def images(self) -> list[Any]:
        """The image, URL or path for each placeholder in `prompt_ids`, as it was given."""
        return self._place[1].images()

    @property
    def parent(self) -> Turn | None:
        """The turn that this one continues, if any."""
        with self._recorder._lock:
            number = self._place[0]
            return None if number is None else self._recorder._finished[number]

    @property
    def info(self) -> Any:
        """The `info` that `finish` was given, such as a reward, or `None` until then."""
        return node.info if (node := self._node) else None

    def finish(
        self,
        ids: Iterable[SupportsIndex],
        logprobs: Iterable[SupportsFloat] | None = None,
        *,
        message: MessageLike,
        info: object = None,
    ) -> None:
        """Records the sampled ids, and the `message` that the harness is given for them. `ids` and
        `logprobs` may be lists, arrays or 1-D tensors. A call that raises changes nothing."""
        from .matching import HeldMessages

        recorder, prompt = self._recorder, self._place[1]
        sample, reply = (
            read_sampled(ids, logprobs, prompt.facts.gaps),
            HeldMessages([read_reply(message)]),
        )
        if not sample.ids:
            raise ValueError("there are no ids; if nothing was sampled, leave the turn unfinished")
        template, text = prompt.facts.gaps.template, ""
        if recorder._follows_template:
            text = template.spell_exactly(sample.ids.tolist())
        with recorder._lock:
            if not (begun := self._begun):
                raise ValueError("this turn is already finished; begin another for each sample")
            branch, parent, _ = begun
            node = recorder._tree.add(
                branch, parent, Segment.of_turn(prompt, sample, text), reply, info
            )
            recorder._finished.append(self)
            self._number, self._start = node.number, None

    def __repr__(self) -> str:
        node = self._node
        sampled = f"{node.turn.end - node.turn.start} sampled" if node else "not finished"
        return f"<Turn: a prompt of {self._place[1].end} ids, {sampled}>"

    def __copy__(self) -> Turn:
        return self

    def __getstate__(self) -> dict[str, Any]:
        from .tree_state import state_of_prompt

        begun, number = self._begun, self._number
        prompt = state_of_prompt(*begun[1:]) if begun and number is None else None
        return pickling.stamp(recorder=self._recorder, number=number, prompt=prompt)

    def __setstate__(self, stored: object) -> None:
        state = pickling.upgrade(stored)
        self._recorder, self._number = state["recorder"], state["number"]
        self._start = state["prompt"]


def _new_turn(recorder: Recorder, branch: Branch, parent: int | None, prompt: Segment) -> Turn:
    turn = Turn.__new__(Turn)
    turn._recorder, turn._number, turn._start = recorder, None, (branch, parent, prompt)
    return turn
