"""`update` with a history that a harness has echoed: in another form, or really changed."""

import copy
import json
from contextlib import nullcontext

import numpy
import pytest
from support.chats import TOOLS, calls, encode, hf_ids, reply, user
from support.templates import KINDS, tokenizer_with

from cwbpe_hf import Trajectory
from cwbpe_hf._episodes.matching import HeldMessages

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PLAIN = KINDS["plain"].template
TAKES_JSON = KINDS["joins arguments and looks calls up"].template.replace(" #{{ c.id }}", "")
SAMPLED = "xyz<|end|>"


def played(template=PLAIN):
    """Three turns of four sampled ids, of which the last is open."""
    hf, history = tokenizer_with(template), [user("Hi")]
    trajectory = Trajectory(hf, history, tools=TOOLS)
    for more in (
        calls(1, "weather", as_json=True),
        [reply("So", reasoning_content="hm"), user("On")],
    ):
        trajectory.append_sampled(encode(hf, SAMPLED))
        history += more
        trajectory.update(history)
    trajectory.append_sampled(encode(hf, SAMPLED))
    return hf, trajectory, copy.deepcopy([*history, reply("Yes"), user("Fine")])


def function(history):
    return history[1]["tool_calls"][0]["function"]


def as_part(message, **more):
    message["content"] = [{"type": "text", "text": message["content"], **more}]


def new_ids(history):
    history[1]["tool_calls"][0]["id"] = history[2]["tool_call_id"] = "other"


OTHER_FORMS = {
    "respaced": lambda history: function(history).update(arguments=' {"town":"Alta1Zq"}'),
    "parsed": lambda history: function(history).update(
        arguments=json.loads(function(history)["arguments"])
    ),
    "an index": lambda history: history[1]["tool_calls"][0].update(index=0),
    "cache_control": lambda history: history[2].update(cache_control={"type": "ephemeral"}),
    "a key on the first": lambda history: history[0].update(id=7),
    "a part": lambda history: [as_part(history[at]) for at in (0, 2, 3, 4)],
    "a part with a key": lambda history: as_part(history[2], cache_control={"type": "ephemeral"}),
    "no content": lambda history: history[1].pop("content"),
    "new ids": new_ids,
    "another name for reasoning": lambda history: history[3].update(
        reasoning=history[3].pop("reasoning_content")
    ),
}


@pytest.mark.parametrize("template", [PLAIN, TAKES_JSON], ids=["plain", "takes JSON"])
@pytest.mark.parametrize("form", OTHER_FORMS)
def test_another_form_loses_nothing(template, form):
    _, trajectory, history = played(template)
    expected = trajectory.fork()
    keep = expected.update(history)
    OTHER_FORMS[form](history)
    assert trajectory.update(history) == keep
    assert (trajectory.ids, sum(trajectory.loss_mask)) == (expected.ids, 12)
    assert trajectory.update(history) == len(trajectory)


@pytest.mark.parametrize(
    ("change", "place", "lost"),
    [
        (lambda history: history[0].update(content="Ho"), 0, 12),
        (lambda history: function(history).update(arguments='{"town": "Oslo"}'), 1, 12),
        (lambda history: function(history).update(name="altitude"), 1, 12),
        (lambda history: history[2].update(content="rain"), 2, 8),
        (lambda history: history[2].update(mood="shown"), 2, 8),
        (lambda history: history[3].pop("reasoning_content"), 3, 8),
        (lambda history: history[4].update(content="Off"), 4, 4),
    ],
)
def test_a_real_change_warns(change, place, lost):
    hf, trajectory, history = played(PLAIN.replace("{{ m.role }}", "{{ m.role }}{{ m.mood }}"))
    change(history)
    with pytest.raises(UserWarning):  # As an error, it changes nothing.
        trajectory.update(history)
    assert sum(trajectory.loss_mask) == 12
    with pytest.warns(UserWarning, match=f"message {place} .* {lost} sampled ids lose") as caught:
        trajectory.update(history)
    assert (sum(trajectory.loss_mask), caught[0].filename) == (12 - lost, __file__)
    assert hf.decode(trajectory.ids).endswith(hf.decode(hf_ids(hf, history, tools=TOOLS)[-20:]))


def test_a_history_that_is_replaced_by_a_summary_warns():
    with pytest.warns(UserWarning, match="message 0 .* 12 sampled ids"):
        played()[1].update([user("In short")])


@pytest.mark.parametrize("history", [[user("A task for a sub-agent")], [user("Hi"), user("More")]])
def test_another_request_that_drops_only_the_last_turn_warns(history):
    hf = tokenizer_with(PLAIN)
    trajectory = Trajectory(hf, [user("Hi")])
    trajectory.append_sampled(encode(hf, SAMPLED))
    with pytest.warns(UserWarning, match="4 sampled ids lose .* Recorder"):
        trajectory.update(history)


@pytest.mark.parametrize(
    ("first", "later", "is_same"),
    [
        (numpy.arange(3), numpy.arange(3), True),
        (numpy.arange(3), numpy.arange(4), None),
        (1, True, False),
        (1, 1.0, False),
        (0.0, -0.0, False),
        (float("nan"), float("nan"), True),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}, False),
    ],
)
@pytest.mark.parametrize("is_shown", [False, True])
def test_values_that_python_compares_otherwise_than_a_template(first, later, is_same, is_shown):
    hf = tokenizer_with(PLAIN.replace("{{ m.role }}", "{{ m.role }}" + "{{ m.more }}" * is_shown))
    opening = [user("Hi") | {"more": first}]
    trajectory, history = (
        Trajectory(hf, opening),
        [user("Hi") | {"more": later}, reply(""), user("On")],
    )
    trajectory.append_sampled(encode(hf, SAMPLED))
    if is_same is None:  # transformers 5 shows only the type of an array.
        is_same = hf_ids(hf, opening) == hf_ids(hf, history[:1])
    keeps = is_same or not is_shown
    with nullcontext() if keeps else pytest.warns(UserWarning, match="message 0"):
        trajectory.update(history)
    assert sum(trajectory.loss_mask) == 4 * keeps


def test_forks_do_not_make_each_other_compare_again(monkeypatch):
    _, trajectory, history = played()
    forks = [
        (trajectory.fork(), [message | {"fork": number} for message in history])
        for number in range(3)
    ]
    for fork, sent in forks:
        fork.update(sent)
    monkeypatch.setattr(HeldMessages, "accepts", lambda *_: pytest.fail("compared again"))
    for fork, sent in forks:
        assert fork.update(copy.deepcopy(sent)) == len(fork)


@pytest.mark.parametrize(("length", "last", "left"), [(5, "On", 8), (1, "Hi", 0)])
def test_a_retry_does_not_warn(length, last, left):
    _, trajectory, history = played()
    trajectory.update([*history[: length - 1], user(last)])
    assert sum(trajectory.loss_mask) == left


def test_a_form_that_was_accepted_hides_no_later_change():
    _, trajectory, history = played()
    history[2]["cache_control"] = {}
    as_part(history[2])
    trajectory.update(history)
    history[2]["content"][0]["text"] = "rain"
    with pytest.warns(UserWarning, match="message 2"):
        trajectory.update(history)


@pytest.mark.parametrize("form", ["an index", "cache_control"])
def test_a_call_that_the_template_could_not_write_may_change_its_form_too(form):
    hf = tokenizer_with(PLAIN.replace("arguments | tojson", "arguments | items | list"))
    history = [user("Hi"), *calls(1, "weather")]
    function(history)["arguments"] = '{"town": "Al'
    trajectory = Trajectory(hf, history[:1])
    trajectory.append_sampled(encode(hf, SAMPLED))
    trajectory.update(history)
    OTHER_FORMS[form](history)
    assert (trajectory.update(history), sum(trajectory.loss_mask)) == (len(trajectory), 4)
