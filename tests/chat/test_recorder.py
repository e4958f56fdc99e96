"""The members of `Recorder` and `Turn`, and what counts as the same history."""

import copy
import dataclasses
import functools
import json
import pickle
import tracemalloc
from pathlib import Path

import numpy
import pytest
from support.chats import ATTACK, TOOLS, calls, encode, hf_ids, needs_sanitizing, said, user
from support.templates import KINDS, pair, tokenizer_with

from cwbpe_hf import CwbpeError, Recorder, Row, Turn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both_modes = pytest.mark.parametrize("follows", [False, True], ids=["keeps ids", "follows"])

HF, OURS = pair()
PLAIN = KINDS["plain"].template
HI = [user("Hi")]
ODD = encode(HF, "a") + encode(HF, "n<|end|>")  # `encode` would join the first two.


def finished(recorder, messages=HI, message=None, ids=ODD, info=None, **options):
    turn = recorder.begin(messages, **options)
    turn.finish(ids, [-1.0] * len(ids), message=message or said("an"), info=info)
    return turn


@both_modes
def test_a_turn_keeps_the_ids_of_its_parent(follows):
    recorder = Recorder(OURS, follow_template=follows)
    first = finished(recorder, info="a")
    history = [*HI, said("an"), user("On")]
    second = finished(recorder, history, info="b")
    assert (first.parent, second.parent, recorder.finished) == (None, first, [first, second])
    start = len(hf_ids(HF, HI))
    assert second.prompt_ids == first.prompt_ids + ODD + hf_ids(HF, history)[start + 2 :]
    assert HF.convert_ids_to_tokens(second.stop_ids) == ["<|end|>", "<EOS>"]
    [row] = recorder.rows()
    assert (row.ids, row.infos, sum(row.loss_mask)) == (second.prompt_ids + ODD, ["a", "b"], 6)
    [row] = recorder.rows(iter([second, second]))
    assert (row.turns, sum(row.logprobs)) == ([(len(row) - 3, len(row))], -3)
    assert recorder.rows([]) == []


def test_only_one_mode_follows_a_rewrite():
    hf, tokenizer = pair("drops earlier reasoning")
    reply = said("an") | {"reasoning_content": "hm"}
    history = [*HI, reply, user("On")]
    for follows in (False, True):
        recorder = Recorder(tokenizer, follow_template=follows)
        finished(recorder, message=reply, ids=encode(hf, "hm</think>an<|end|>"))
        turn = finished(recorder, history)
        assert (turn.prompt_ids == hf_ids(hf, history), len(recorder.rows())) == (
            follows,
            1 + follows,
        )


@pytest.mark.parametrize(
    ("ids", "text"), [(encode(HF, "an<|e"), "an"), (encode(HF, "ané")[:-1], "ané"), ([10**6], "")]
)
def test_a_turn_that_ends_inside_a_token_or_a_character_is_not_followed(ids, text):
    recorder, history = Recorder(OURS, follow_template=True), [*HI, said(text), user("On")]
    finished(recorder, ids=ids)
    assert recorder.begin(history).prompt_ids == hf_ids(HF, history)


def calling():
    call, result = calls(1, "weather", as_json=True)
    return call | {"reasoning_content": "hm"}, result


def function(reply):
    return reply["tool_calls"][0]["function"]


def new_ids(reply, result):
    reply["tool_calls"][0]["id"] = result["tool_call_id"] = "other"


SAME = {
    "blanks": lambda reply, _: reply.update(content=" \n", reasoning_content="\nhm\n"),
    "no content": lambda reply, _: reply.update(content=None),
    "respaced": lambda reply, _: function(reply).update(arguments=' {"town":"Alta1Zq"}'),
    "parsed": lambda reply, _: function(reply).update(arguments={"town": "Alta1Zq"}),
    "new ids": new_ids,
    "more keys": lambda reply, result: (
        reply.update(refusal=None, n=numpy.ones(2)),
        result.update(a=1),
    ),
    "no reasoning": lambda reply, _: reply.pop("reasoning_content"),
    "renamed reasoning": lambda reply, _: reply.update(reasoning=reply.pop("reasoning_content")),
}
OTHER = {
    "text": lambda reply, _: reply.update(content="So"),
    "arguments": lambda reply, _: function(reply).update(arguments='{"town": "Oslo"}'),
    "name": lambda reply, _: function(reply).update(name="altitude"),
    "no calls": lambda reply, _: reply.pop("tool_calls"),
    "reasoning": lambda reply, _: reply.update(reasoning_content="ho"),
}


@pytest.mark.parametrize("change", [*SAME, *OTHER])
def test_which_replies_match(change):
    """The template writes the ids of results, so new ones would show."""
    hf = tokenizer_with(PLAIN.replace("{{ m.role }}", "{{ m.role }}{{ m.tool_call_id }}"))
    recorder, (reply, result) = Recorder(hf), calling()
    first = finished(recorder, message=reply)
    second = finished(recorder, [*HI, reply, result])
    (SAME | OTHER)[change](reply, result)
    for _ in range(2):
        assert recorder.begin([*HI, reply, result]).parent is (first if change in SAME else None)
        later = recorder.begin([*HI, reply, result, said("an"), user("On")])
        assert later.parent is (second if change in SAME else None)


def test_equal_call_ids_decide_and_then_the_latest():
    recorder, (reply, result) = Recorder(OURS), calling()
    first = finished(recorder, message=reply)
    other = copy.deepcopy([reply, result])
    new_ids(*other)
    latest = finished(recorder, message=other[0])
    assert recorder.begin([*HI, reply, result]).parent is first
    reply["tool_calls"][0]["id"] = "unknown"
    assert recorder.begin([*HI, reply, result]).parent is latest


def test_options_must_be_equal():
    recorder, history = Recorder(OURS), [*HI, said("an"), user("On")]
    first = finished(recorder, a=1, b=2)
    assert recorder.begin(history, b=2, a=1, tools=None, add_generation_prompt=True).parent is first
    for options in ({"a": True, "b": 2}, {"a": 1}, {"a": 1, "b": 2, "tools": TOOLS}):
        assert recorder.begin(history, **options).parent is None


def test_replies_that_no_turn_sampled_are_text():
    recorder = Recorder(OURS)
    first = finished(recorder, ids=encode(HF, "an<|end|>"))
    for later in ([], [said("More")], [user("On"), said("Made up"), user("So")]):
        history = [*HI, said("an"), *later]
        turn = finished(recorder, history, message=said("x"))
        assert (turn.parent, turn.prompt_ids) == (first, hf_ids(HF, history))
        assert sum(recorder.rows([turn])[0].loss_mask) == 3


@both_modes
@pytest.mark.parametrize("kind", ["plain", "joins arguments and looks calls up"])
@pytest.mark.parametrize("as_json", [False, True])
def test_arguments_are_parsed_unless_the_template_needs_a_string(kind, as_json, follows):
    hf, tokenizer = pair(kind)
    sent, rendered = (calls(1, "weather", as_json=each) for each in (as_json, kind != "plain"))
    before = json.dumps(sent)
    turn = Recorder(tokenizer, follow_template=follows).begin([*HI, *sent])
    assert (turn.prompt_ids, json.dumps(sent)) == (hf_ids(hf, [*HI, *rendered]), before)


def test_a_request_may_continue_its_last_message():
    recorder, begun = Recorder(OURS), [*HI, said("So")]
    first = finished(recorder, begun, said("So,"), encode(HF, ","), continue_final_message=True)
    assert first.prompt_ids == hf_ids(HF, begun, continue_final_message=True)
    history = [*HI, said("So,"), user("On")]
    turn = recorder.begin(history)
    assert (turn.parent, turn.prompt_ids) == (first, hf_ids(HF, history))


@pytest.mark.parametrize(
    "template",
    [
        "{% for m in messages %}{{ m.role }}: {{ m.content }}\n{% endfor %}",
        "{% for m in messages if m.role == 'system' %}{{ m.content }}{% endfor %}"
        "{% for m in messages if m.role != 'system' %}{{ m.content }}<|end|>{% endfor %}",
    ],
    ids=["no stop token", "moves a message"],
)
def test_what_a_trajectory_refuses_starts_a_new_row(template):
    hf = tokenizer_with(template + "{# <|end|> #}")
    recorder, history = Recorder(hf), [*HI, said("an"), {"role": "system", "content": "Mind"}]
    finished(recorder)
    with pytest.warns(UserWarning, match="starts a new row"):
        turn = recorder.begin(history)
    assert (turn.parent, turn.prompt_ids) == (None, hf_ids(hf, history))
    assert hf.eos_token_id in turn.stop_ids


@needs_sanitizing
@both_modes
def test_sanitizing(follows):
    recorder = Recorder(OURS, follow_template=follows, sanitize_control_tokens=True)
    first = finished(recorder, [user(ATTACK)], ids=encode(HF, "an<|end|>"))
    history = [user(ATTACK), said("an"), user(ATTACK)]
    turn = pickle.loads(pickle.dumps(recorder)).begin(history)
    assert turn.parent.prompt_ids == first.prompt_ids
    assert turn.prompt_ids == hf_ids(HF, history, sanitize_control_tokens=True)


def test_messages_may_be_objects_and_change_later():
    Message = dataclasses.make_dataclass("Message", ["role", "content"])
    recorder, history, reply = Recorder(OURS), [user("Hi")], Message("assistant", "an")
    first = finished(recorder, history, reply)
    history[0]["content"] = reply.content = "changed"
    assert recorder.begin([Message("user", "Hi"), Message("assistant", "an"), *HI]).parent is first


@both_modes
@pytest.mark.parametrize(
    ("messages", "error", "match"),
    [
        (["On"], TypeError, "message 2 is a str"),
        ([{"content": "On"}], ValueError, "message 2 has no role"),
        ([user({"a": 1})], ValueError, "message 2 is not text"),
        ([user("\ud800")], UnicodeError, "surrogate"),
        ([user("On"), said("") | {"tool_calls": [1]}], CwbpeError, "the chat template raised"),
    ],
)
def test_bad_requests(messages, error, match, follows):
    recorder = Recorder(OURS, follow_template=follows)
    finished(recorder)
    before = pickle.dumps(recorder)
    with pytest.raises(error, match=match):
        recorder.begin([*HI, said("an"), *messages])
    for whole in ([], "Hi", None, HI[0]):
        with pytest.raises((TypeError, ValueError), match="list of messages"):
            recorder.begin(whole)
    recorder.begin([user("Never finished")], tools=TOOLS)
    assert pickle.dumps(recorder) == before


@pytest.mark.parametrize(
    ("ids", "logprobs", "message", "error", "match"),
    [
        ([], None, said(""), ValueError, "no ids"),
        ([-1], None, said(""), ValueError, "negative"),
        ("an", None, said(""), TypeError, "ids must be"),
        ([1], [0.0, 0.0], said(""), ValueError, "1 ids, but 2"),
        ([1], [None], said(""), TypeError, "item of logprobs"),
        ([1], None, "an", TypeError, "must be a dict, not str"),
        ([1], None, user("an"), ValueError, "'assistant', not 'user'"),
        ([1], None, said(1), TypeError, "content .* not int"),
        ([1], None, said("") | {"tool_calls": "f"}, TypeError, "list of dicts"),
    ],
)
def test_a_bad_finish_changes_nothing(ids, logprobs, message, error, match):
    recorder = Recorder(OURS)
    turn = recorder.begin(HI)
    with pytest.raises(error, match=match):
        turn.finish(ids, logprobs, message=message)
    assert (recorder.finished, recorder.rows()) == ([], [])
    turn.finish(numpy.array(ODD), message=said("an"), info=1)
    with pytest.raises(ValueError, match="already finished"):
        turn.finish([1], message=said("an"), info=2)
    assert [(row.ids[-3:], row.infos) for row in recorder.rows()] == [(ODD, [1])]


def test_rows_take_only_its_own_finished_turns():
    recorder = Recorder(OURS)
    for turn, error, match in [
        (recorder.begin(HI), ValueError, "not finished"),
        (finished(Recorder(OURS)), ValueError, "another recorder"),
        (0, TypeError, "expected turns"),
    ]:
        with pytest.raises(error, match=match):
            recorder.rows([turn])
    for kind in (Turn, Row):
        with pytest.raises(TypeError, match="recorder"):
            kind()


class Rollout(Recorder):
    pass


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]
)
def test_copies_are_whole_and_independent(clone):
    recorder, history = Rollout(OURS), [*HI, said("an"), user("On")]
    recorder.reward = 1
    finished(recorder, history, info={"after": finished(recorder)})
    twin = clone(recorder)
    turn = finished(twin, [*history, said("an"), user("So")])
    assert (type(twin), twin.reward, turn.parent) == (Rollout, 1, twin.finished[1])
    assert [len(each.rows()[0].turns) for each in (recorder, twin)] == [2, 3]


def test_format_7_opens():
    stored = pickle.loads((Path(__file__).parents[1] / "fixtures/format-7.pickle").read_bytes())
    recorder, unfinished, history = (
        stored["recorder"],
        stored["turn"],
        [*HI, said("an"), user("On")],
    )
    assert unfinished.parent is recorder.finished[0]
    unfinished.finish(ODD, message=said("an"), info="b")
    assert recorder.begin([*history, said("an"), user("So")]).parent is unfinished
    [row] = recorder.rows()
    assert (row.infos, HF.decode(row.ids[:-3])) == (["a", "b"], HF.decode(hf_ids(HF, history)))
    assert stored["trajectory"].ids == stored["row"].ids == hf_ids(HF, HI) + ODD
    assert stored["trajectory"].logprobs == stored["row"].logprobs
    assert stored["shifted"].encode("ab") == [0, 256 + 2, 1]


@pytest.mark.parametrize(("kind", "follows"), [("plain", False), ("drops earlier reasoning", True)])
def test_memory_grows_in_proportion(kind, follows):
    """In the second case, each request rewrites the last turn, and so starts a row."""
    hf, tokenizer = pair(kind)
    recorder, history, sizes = Recorder(tokenizer, follow_template=follows), list(HI), []
    finished(recorder, message=said("x"))
    tracemalloc.start()
    try:
        for _ in range(60):
            finished(
                recorder, json.loads(json.dumps(history)), ids=encode(hf, "hm</think>an<|end|>")
            )
            history += [said("an"), user("word " * 1000)]
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[59] < 2.4 * sizes[29]


@pytest.mark.exhaustive
def test_nothing_recurses():
    template = "{% for m in messages[-3:] %}{{ m.content }}<|end|>{% endfor %}"
    recorder, history = Recorder(OURS), list(HI)
    for _ in range(1100):
        finished(recorder, history, chat_template=template)
        history += [said("an"), user("On")]
    [row] = pickle.loads(pickle.dumps(recorder)).rows()
    assert len(row.turns) == 1100


UNUSUAL_REPLIES = {
    "custom": lambda word: {"tool_calls": [{"type": "custom", "custom": {"input": word}}]},
    "args": lambda word: {"tool_calls": [{"name": "sh", "args": {"line": word}}]},
    "legacy": lambda word: {"function_call": {"name": "sh", "arguments": word}},
    "refusal": lambda word: {"refusal": word},
}


@pytest.mark.parametrize("kind", UNUSUAL_REPLIES)
def test_replies_of_an_unusual_form_are_told_apart(kind):
    recorder = Recorder(tokenizer_with("{% for m in messages %}{{ m.content }}<|end|>{% endfor %}"))
    replies = [said("") | UNUSUAL_REPLIES[kind](word) for word in ("ls", "rm")]
    first, _ = (finished(recorder, message=reply) for reply in replies)
    assert recorder.begin([*HI, replies[0] | {"extra": 1}, user("On")]).parent is first


@both_modes
@pytest.mark.parametrize(
    "content", ["m.content", "m.content + ''", "m.content if m.content is string"]
)
def test_text_parts_are_joined_for_a_template_that_takes_none(content, follows):
    """These print the list, raise, and drop it."""
    hf = tokenizer_with(
        "{% for m in messages %}{{ m.role }}:{{ " + content + " }}<|end|>{% endfor %}assistant:"
    )
    parts = user([{"type": "text", "text": text} for text in ("One", "Two")])
    recorder = Recorder(hf, follow_template=follows)
    first = finished(recorder, [parts], ids=encode(hf, "an<|end|>"))
    second = recorder.begin([parts, said("an"), parts])
    assert second.parent is first
    assert second.prompt_ids == hf_ids(hf, [user("One\nTwo"), said("an"), user("One\nTwo")])


def as_ids(messages, add_generation_prompt):
    ids = []
    for message in messages:
        ids += HF.encode(message["content"], add_special_tokens=False, split_special_tokens=True)
        ids += encode(HF, "<|end|>")
    return ids


@both_modes
def test_a_control_token_is_not_the_text_that_spells_it(follows):
    recorder = Recorder(OURS, follow_template=follows)
    finished(recorder, [user("a"), user("b")], chat_template=as_ids)
    history = [user("a<|end|>b"), said("an"), user("On")]
    turn = recorder.begin(history, chat_template=as_ids)
    assert (turn.parent, turn.prompt_ids) == (None, as_ids(history, True))


def quoting(messages, add_generation_prompt, quote):
    return "".join(f"{quote(message['content'])}<|end|>" for message in messages)


@needs_sanitizing
@pytest.mark.parametrize("quote", [json.dumps, repr])
def test_a_format_that_escapes_cannot_be_sanitized(quote):
    recorder = Recorder(OURS, sanitize_control_tokens=True)
    assert recorder.begin(HI, chat_template=quoting, quote=quote).prompt_ids
    with pytest.raises(CwbpeError, match="ensure_ascii=False"):
        recorder.begin([user("a<|end|>b")], chat_template=quoting, quote=quote)


class Pending(Recorder):
    pass


def test_a_pickle_with_a_turn_in_an_attribute_and_a_partial_function():
    recorder, template = Pending(OURS), functools.partial(quoting, quote=str)
    finished(recorder, chat_template=template, info="first")
    history = [*HI, said("an"), user("On")]
    recorder.turn = recorder.begin(history, chat_template=template)
    loaded = pickle.loads(pickle.dumps(recorder))
    assert loaded.turn.prompt_ids == recorder.turn.prompt_ids
    assert loaded.begin(history, chat_template=template).parent.info == "first"


def test_options_of_the_recorder_are_not_those_of_a_request():
    with pytest.warns(UserWarning, match=r"option of Recorder\(\)"):
        Recorder(OURS).begin(HI, follow_template=True)
    with pytest.raises(ValueError, match=r"option of Recorder\(\)"):
        Recorder(OURS).begin(HI, sanitize_control_tokens=True)
