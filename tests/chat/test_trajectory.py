"""The members of `Trajectory`, and its refusals."""

import copy
import dataclasses
import math
import pickle
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy
import pytest
from support.chats import TOOLS, calls, encode, hf_ids, reply, said, user
from support.systems import tensor
from support.templates import KINDS, pair, tokenizer_with

from cwbpe_hf import CwbpeError, Trajectory, UnsupportedTokenizerError

HF, OURS = pair()
FIXTURES = Path(__file__).parents[1] / "fixtures"


def after_one_turn(tokenizer=OURS, hf=HF, **kwargs):
    trajectory = Trajectory(tokenizer, [user("Hi")], **kwargs)
    ids = encode(hf, "a") + encode(hf, "n<|end|>")
    trajectory.append_sampled(ids, [-1.0, -2.0, -3.0])
    return trajectory


def columns(trajectory):
    return trajectory.ids, trajectory.loss_mask, trajectory.logprobs, trajectory.num_canonical


def test_it_is_a_sequence_of_its_ids():
    trajectory = after_one_turn(HF)
    ids = hf_ids(HF, [user("Hi")]) + encode(HF, "a") + encode(HF, "n<|end|>")
    assert isinstance(trajectory, Sequence)
    assert trajectory.ids == list(trajectory) == list(reversed(trajectory))[::-1] == ids
    assert (len(trajectory), trajectory[-1], trajectory[1::2]) == (len(ids), ids[-1], ids[1::2])
    array = numpy.asarray(trajectory)
    assert (array.tolist(), array.dtype) == (ids, numpy.int64)
    assert numpy.asarray(trajectory, numpy.int32).dtype == numpy.int32
    assert trajectory.model_inputs("np")["input_ids"].tolist() == [ids]
    array[0] = 9
    trajectory.ids.clear()
    trajectory.append_sampled([1])
    assert numpy.asarray(trajectory).tolist() == [*ids, 1]
    assert repr(trajectory) == f"<Trajectory: {len(ids) + 1} ids, 4 sampled>"
    with pytest.raises(IndexError, match="trajectory index"):
        trajectory[len(ids) + 1]


@pytest.mark.parametrize("wrap", [list, tuple, iter, numpy.array, tensor])
def test_sampled_ids_stay_as_they_are(wrap):
    trajectory = Trajectory(OURS, [user("Hi")])
    start, half = len(trajectory), encode(HF, "é")[0]
    ids = [half, 10**6, 2**40]
    trajectory.append_sampled(wrap(ids), wrap([-0.5, -1.0, -2.0]))
    trajectory.append_sampled(wrap([half]))
    end = trajectory.append_messages([user("On")])
    assert trajectory[start:end] == [*ids, half]
    assert trajectory.loss_mask == [0] * start + [1] * 4 + [0] * (len(trajectory) - end)
    assert trajectory.logprobs[start - 1 : end + 1] == [0, -0.5, -1, -2, 0, 0]
    assert trajectory.num_canonical == start


def test_num_canonical_ends_at_an_odd_spelling():
    trajectory = after_one_turn()
    canonical = encode(HF, HF.decode(trajectory.ids))
    assert trajectory[: trajectory.num_canonical] == canonical[:-2] != trajectory[:-2]


def refused(trajectory, call, error, match):
    before = columns(trajectory)
    with pytest.raises(error, match=match):
        call(trajectory)
    assert columns(trajectory) == before


@pytest.mark.parametrize(
    ("ids", "logprobs", "error", "match"),
    [
        ([1, -1], None, ValueError, "negative"),
        ([1, 2**70], None, ValueError, "64 bits"),
        ([1, 2], [0.0], ValueError, "2 ids, but 1 log-prob"),
        ([1, 2], [], ValueError, "2 ids, but 0 log-prob"),
        (numpy.ones((1, 2), int), None, ValueError, "one dimension"),
        ([1, 2.0], None, TypeError, "item of ids"),
        ([1], [None], TypeError, "item of logprobs"),
        (b"12345678", None, TypeError, "not bytes"),
        (3, None, TypeError, "not int"),
    ],
)
def test_bad_sampled_ids(ids, logprobs, error, match):
    refused(after_one_turn(), lambda target: target.append_sampled(ids, logprobs), error, match)


@pytest.mark.parametrize(
    ("messages", "error", "match"),
    [
        ([], ValueError, "empty"),
        (user("a"), TypeError, "list of messages"),
        (["a"], TypeError, "is a str"),
        ([[user("a")]], ValueError, "batch"),
        ([{"content": "a"}], ValueError, "no role"),
        ([user([{"type": "image", "url": "a.png"}])], ValueError, "leaves images out"),
        ([user(None)], ValueError, "not text"),
        ([{"role": "tool", "content": {"a": 1}}], ValueError, "not text.*dict"),
        ([user("\ud800")], UnicodeEncodeError, "surrogate"),
    ],
)
def test_bad_messages(messages, error, match):
    refused(after_one_turn(), lambda target: target.append_messages(messages), error, match)
    with pytest.raises(error, match=match):
        Trajectory(OURS, messages)
    if isinstance(messages, list) and messages:
        for history in [user("Hi"), said("an")], [user("Ho")]:
            refused(
                after_one_turn(),
                lambda target, h=history: target.update(h + messages),
                error,
                match,
            )


def test_calls_in_an_order_that_makes_no_sense():
    trajectory = Trajectory(OURS, [user("Hi")])
    refused(
        trajectory, lambda target: target.append_messages([user("a")]), ValueError, "nothing was"
    )
    twice = [said("an"), user("a")]
    refused(after_one_turn(), lambda target: target.append_messages(twice), ValueError, "already")
    split = [user("Hi"), said("a"), said("n"), user("a")]
    refused(after_one_turn(), lambda target: target.update(split), ValueError, "one message for")


@pytest.mark.parametrize(
    ("kwargs", "match"),
    [
        ({"add_generation_prompt": False}, "exactly one"),
        ({"add_generation_prompt": True, "continue_final_message": True}, "exactly one"),
        ({"truncation": True}, "truncation"),
    ],
)
def test_options_that_cannot_hold(kwargs, match):
    with pytest.raises(ValueError, match=match):
        Trajectory(OURS, [user("Hi")], **kwargs)


def test_a_tokenizer_without_a_template(gpt2):
    with pytest.raises(ValueError, match="no chat template"):
        Trajectory(gpt2, [user("Hi")])
    template = "{% for m in messages %}{{ m.content }}<|endoftext|>{% endfor %}"
    trajectory = Trajectory(gpt2, [user("Hi")], chat_template=template)
    trajectory.append_sampled([64])
    assert trajectory[trajectory.append_messages([user("b")]) :] == [50256, 65, 50256]


def _loop(body):
    return "{% for m in messages %}" + body + "{% endfor %}"


@pytest.mark.parametrize(
    ("template", "error", "match"),
    [
        (_loop("{{ raise_exception('too long') if loop.index > 2 }}"), ValueError, "too long"),
        (_loop("{{ 1 + m.content if loop.index > 2 }}"), CwbpeError, "template raised"),
        (_loop("{{ m.role }}: {{ m.content }}\n"), UnsupportedTokenizerError, "no control token"),
        (_loop("{{ m.content * 2 }}<|end|>"), UnsupportedTokenizerError, "exactly once"),
        (_loop("{{ m.content[:5] }}<|end|>"), UnsupportedTokenizerError, "exactly once"),
        (
            _loop("{{ m.content if m.role == 'system' }}")
            + _loop("{{ m.content if m.role != 'system' }}<|end|>"),
            ValueError,
            "moves a system message",
        ),
    ],
)
def test_a_template_that_cannot_serve(template, error, match):
    hf = tokenizer_with(template + "{# <|end|> #}")
    messages = [{"role": "system", "content": "Mind this"}]
    refused(after_one_turn(hf, hf), lambda target: target.append_messages(messages), error, match)


def test_a_message_that_the_template_drops_gets_a_warning():
    hf = tokenizer_with(_loop("{{ m.content if m.role != 'tool' }}<|end|>"))
    with pytest.warns(UserWarning, match="leaves out the text of a tool message"):
        after_one_turn(hf, hf).append_messages(calls(1, "weather")[1:])


def test_a_message_that_is_moved_only_sometimes_is_not_lost():
    early = _loop("{{ m.content if m.name == 'early' }}")
    hf = tokenizer_with(early + _loop("{{ m.content if m.name != 'early' }}<|end|>"))
    trajectory = after_one_turn(hf, hf)
    trajectory.fork().append_messages([user("On")])
    moved = [user("Mind this") | {"name": "early"}]
    refused(trajectory, lambda target: target.append_messages(moved), ValueError, "moves a user")


def test_a_stand_in_never_reaches_the_ids():
    hf = tokenizer_with(_loop("{{ m.content }}{{ messages[1].content if loop.index > 4 }}<|end|>"))
    trajectory = after_one_turn(hf, hf)
    trajectory.append_messages([user("On")])
    trajectory.append_sampled([1])
    refused(trajectory, lambda target: target.append_messages([user("On")]), ValueError, "repeats")


def test_the_name_of_a_tool_is_never_guessed():
    hf, ours = pair("has a stop token for each purpose")
    call, result = calls(1, "weather")
    del result["name"]
    trajectory = after_one_turn(ours, hf)
    refused(trajectory, lambda target: target.append_messages([result]), ValueError, "tool's name")
    trajectory.update([user("Hi"), call, result])
    assert "<|turn|>weather<|text|>" in hf.decode(trajectory.ids)


def test_update_takes_any_assistant_message_for_a_turn_and_then_remembers_it():
    trajectory, expected = after_one_turn(), after_one_turn()
    history = [user("Hi"), said("parsed")]
    assert (trajectory.update(history), columns(trajectory)) == (len(expected), columns(expected))
    history.append(user("On"))
    assert trajectory.update(history) == expected.append_messages(history[2:])
    history[1] |= {"tool_calls": [], "refusal": None, "reasoning": ""}
    assert (trajectory.update(history), columns(trajectory)) == (len(expected), columns(expected))
    history[1]["content"] = "edited"
    with pytest.warns(UserWarning, match="message 1 .* 3 sampled ids lose"):
        assert trajectory.update(history) == len(hf_ids(HF, history[:1]))
    assert (trajectory.ids, sum(trajectory.loss_mask)) == (hf_ids(HF, history), 0)


def test_messages_and_settings_that_are_changed_in_place_do_not_reach_it():
    hf, ours = pair("numbers its turns")
    history, tools = [user("Hi")], copy.deepcopy(TOOLS)
    trajectory = Trajectory(ours, history, tools=tools)
    history[0]["content"] = "Ho"
    tools.clear()
    trajectory.update(history)
    assert trajectory.ids == hf_ids(hf, history, tools=TOOLS)


def test_messages_can_be_objects():
    Message = dataclasses.make_dataclass("Message", ["role", "content"])
    trajectory = after_one_turn()
    keep = len(trajectory)
    assert (
        trajectory.update([Message("user", "Hi"), Message("assistant", ""), Message("user", "On")])
        == keep
    )
    whole = hf_ids(HF, [user("Hi"), said("an"), user("On")])
    assert trajectory[keep:] == whole[keep - 1 :]


class Rollout(Trajectory):
    pass


def weather(town: str):
    """Gives the weather.

    Args:
        town: Its name.
    """


@pytest.mark.parametrize(
    "clone",
    [Rollout.fork, copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))],
)
def test_copies_are_whole_and_independent(clone):
    trajectory = Rollout(OURS, [user("Hi")], tools=[weather])
    trajectory.append_sampled(encode(HF, "a<|end|>"), [-1.0, -2.0])
    trajectory.update([user("Hi"), said("a"), user("On")])
    trajectory.append_sampled(encode(HF, "b"))
    trajectory.reward = 1
    before, twin = columns(trajectory), clone(trajectory)
    assert (type(twin), twin.reward, columns(twin)) == (Rollout, 1, before)
    history = [user("Hi"), said("a"), user("On"), said("b"), user("So")]
    assert twin.update(history) == len(trajectory)
    assert twin.ids == hf_ids(HF, history, tools=[weather])
    assert columns(trajectory) == before


def test_a_pickle_holds_no_tool_function():
    assert b"test_trajectory" not in pickle.dumps(Trajectory(OURS, [user("Hi")], tools=[weather]))


def test_format_3_opens():
    trajectory = pickle.loads((FIXTURES / "format-3.pickle").read_bytes())
    hf = tokenizer_with(KINDS["plain"].template)
    history = [user("Hi"), *calls(1, "weather"), reply("So"), user("On")]
    assert sorted(set(trajectory.logprobs)) == [-1, -0.5, 0]
    assert trajectory.loss_mask == [int(logprob < 0) for logprob in trajectory.logprobs]
    keep = len(trajectory)
    assert trajectory.update(history) == keep
    assert trajectory.ids == hf_ids(hf, history, tools=TOOLS)


def test_format_4_opens():
    trajectory = pickle.loads((FIXTURES / "format-4.pickle").read_bytes())
    assert [HF.decode(trajectory[start:end]) for start, end in trajectory.turns] == ["So: a", "b"]
    assert trajectory.loss_mask == [int(logprob < 0) for logprob in trajectory.logprobs]
    assert sum(trajectory.loss_mask) == 2
    history = [user("Hi"), said("So: a"), user("On"), said("b"), user("?")]
    trajectory.update(history)
    assert trajectory.ids == hf_ids(HF, history)


def test_a_row():
    trajectory = after_one_turn()
    trajectory.append_messages([user("On")])
    trajectory.append_forced("x")
    trajectory.append_sampled([1])
    row, expected = trajectory.row(), columns(trajectory)[:3]
    stored = pickle.dumps(row)
    trajectory.append_sampled([2])
    row.ids.clear()
    for clone in (row, pickle.loads(stored)):
        assert (clone.ids, clone.loss_mask, clone.logprobs[:-1]) == (
            *expected[:2],
            expected[2][:-1],
        )
        assert math.isnan(clone.logprobs[-1])
        assert (clone.turns[0], clone.turns[1][1], clone.infos) == (
            trajectory.turns[0],
            len(clone),
            [None] * 2,
        )
        assert clone.model_inputs("np")["input_ids"].tolist() == [clone.ids]
    assert expected[2][-1] == 0
    assert len(stored) < 20 * len(row) + 500


def test_format_6_opens():
    """Its second turn was given no log-probabilities."""
    trajectory = pickle.loads((FIXTURES / "format-6-trajectory.pickle").read_bytes())
    assert [HF.decode(trajectory[start:end]) for start, end in trajectory.turns] == ["So: a", "b"]
    trained = [
        value
        for value, mask in zip(trajectory.row().logprobs, trajectory.loss_mask, strict=True)
        if mask
    ]
    assert repr(trained) == "[-1.0, nan]"
    history = [user("Hi"), said("So: a"), user("On"), said("b"), user("?")]
    assert trajectory.update(history) < len(trajectory)
    assert (trajectory.ids, sum(trajectory.loss_mask)) == (hf_ids(HF, history), 2)


def test_threads_can_fork_one_prompt_and_read_it():
    prompt, results = after_one_turn(), []

    def sample():
        for _ in range(20):
            fork = prompt.fork()
            fork.append_messages([user("On")])
            results.append((fork.ids, prompt.num_canonical))

    threads = [threading.Thread(target=sample) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    gap = hf_ids(HF, [user("Hi"), said("an"), user("On")])[len(prompt) - 1 :]
    assert results == [(prompt.ids + gap, len(prompt) - 3)] * 80
