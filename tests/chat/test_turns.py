"""What a trainer needs of a turn: forced ids, its place, its stops, and no silent harm to it."""

import pickle
from contextlib import nullcontext

import pytest
from support import families
from support.chats import TOOLS, calls, chat_tokenizer, encode, episode, hf_ids, play, said, user
from support.templates import KINDS, pair, tokenizer_with

from cwbpe_hf import Trajectory, UnsupportedTokenizerError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HF, OURS = pair()
PLAIN = KINDS["plain"].template
REASONING = PLAIN.replace(
    "{{ m.content or '' }}",
    "{% if m.reasoning_content %}<think>\n{{ m.reasoning_content }}{{ '\n' }}</think>\n\n"
    "{% endif %}{{ m.content or '' }}",
)
OPENED = REASONING.replace("<|turn|>assistant\n{% endif", "<|turn|>assistant\n<think>\n{% endif")


def sampled(hf, text, first="Hi", **kwargs):
    trajectory = Trajectory(hf, [user(first)], **kwargs)
    trajectory.append_sampled(encode(hf, text))
    return trajectory


def test_forced_text_and_ids_are_in_the_turn_but_not_trained_on():
    trajectory = Trajectory(OURS, [user("Hi")])
    assert trajectory.turns == []
    trajectory.append_forced("<think>x")
    trajectory.append_sampled(encode(HF, "a"), [-1.0])
    trajectory.append_forced("n")  # which BPE would join to the id before
    trajectory.append_forced(encode(HF, "</think>"))
    trajectory.append_forced("")
    trajectory.append_messages([user("On")])
    trajectory.append_sampled(encode(HF, "b"), [-2.0])
    for version in (trajectory, trajectory.fork(), pickle.loads(pickle.dumps(trajectory))):
        assert [HF.decode(version[start:end]) for start, end in version.turns] == [
            "<think>xan</think>",
            "b",
        ]
        rows = zip(version, version.loss_mask, version.logprobs, strict=True)
        trained = [(HF.decode(id), value) for id, mask, value in rows if mask or value]
        assert trained == [("a", -1), ("b", -2)]


def test_a_forced_turn_can_be_ended():
    trajectory, history = (
        Trajectory(OURS, [user("Hi")]),
        [user("Hi"), {"role": "assistant", "content": "and"}, user("On")],
    )
    trajectory.append_forced("and")
    trajectory.update(history)
    assert (trajectory.ids, any(trajectory.loss_mask)) == (hf_ids(HF, history), False)


def test_forced_text_gets_no_space_of_its_own(name):
    hf = families.auto_tokenizer(name)
    template = "{% for m in messages %}{{ m.content }}{{ eos_token }}{% endfor %}So"
    trajectory = Trajectory(hf, [user("Hi")], chat_template=template)
    start = len(trajectory) - 1
    trajectory.append_forced(", wait")
    assert hf.decode(trajectory[start:]).endswith("o, wait")


@pytest.mark.parametrize(
    ("data", "error"),
    [([-1], ValueError), (b"ab", TypeError), (3, TypeError), ("\ud800", UnicodeError)],
)
def test_bad_forced_data_changes_nothing(data, error):
    trajectory = Trajectory(OURS, [user("Hi")])
    with pytest.raises(error):
        trajectory.append_forced(data)
    assert trajectory.ids == hf_ids(HF, [user("Hi")])


@pytest.mark.parametrize(
    ("kind", "stops"),
    [
        ("plain", "<|end|>"),
        ("always prompts", "<|end|>"),
        ("closes with two tokens", "<|end|>"),
        ("drops earlier reasoning", "<|end|>"),
        ("stops on the next role", "<|user|> <|tool|>"),
        ("has a stop token for each purpose", "<|end|> <|done|> <|ask|>"),
    ],
)
def test_stop_ids(kind, stops):
    hf, ours = pair(kind)
    found = Trajectory(ours, [user("Hi")], tools=TOOLS).stop_ids
    assert hf.convert_ids_to_tokens(found) == [*stops.split(), "<EOS>"]


def test_a_token_that_also_ends_reasoning_is_no_stop():
    template = KINDS["has a stop token for each purpose"].template.replace(
        "{% if m.tool_calls %}",
        "{% if m.thinking %}<|turn|>assistant<|text|>{{ m.thinking }}<|end|>{% endif %}"
        "{% if m.tool_calls %}",
    )
    hf = tokenizer_with(template)
    trajectory = sampled(hf, "<|text|>hm")
    assert hf.convert_ids_to_tokens(trajectory.stop_ids) == ["<|done|>", "<|ask|>", "<EOS>"]
    gap = hf.decode(trajectory[trajectory.append_messages([user("On")]) :])
    assert gap.startswith("<|end|><|turn|>user")


@pytest.mark.parametrize(
    ("template", "text", "added"),
    [
        (REASONING, "<think>\nhm", "\n</think>\n\n<|end|>"),
        (REASONING, "<think>\nhm\n", "</think>\n\n<|end|>"),
        (REASONING, "<think>", "\n</think>\n\n<|end|>"),
        (REASONING, "<think>\n" + "hm " * 99, "\n</think>\n\n<|end|>"),
        (REASONING, "<think>\nhm\n</think>\n\nSo", "<|end|>"),
        (REASONING, "So", "<|end|>"),
        (REASONING, "<think>\nhm</think>Use the <think> tag", "<|end|>"),
        (REASONING, "<think>\nhm</think>So\n<think>\nhm", "\n</think>\n\n<|end|>"),
        (
            PLAIN.replace("m.content or ''", "(m.content or '').split('</think>')[-1]"),
            "<think>hm",
            "</think><|end|>",
        ),
        (OPENED, "hm", "\n</think>\n\n<|end|>"),
        (OPENED, "hm</think>", "<|end|>"),
        (OPENED, "hm<|end|>", "\n<|turn|>"),
        (
            PLAIN.replace("assistant\n{% endif", "assistant\n<think>{% endif"),
            "hm",
            "</think><|end|>",
        ),
    ],
    ids=lambda text: text[-12:],
)
@pytest.mark.parametrize(
    "following", [[user("On <think>")], calls(1, "weather")[1:]], ids=["user", "tool"]
)
def test_reasoning_that_is_cut_off_is_closed(template, text, added, following):
    hf = tokenizer_with(template)
    trajectory = sampled(hf, text, first="Say <think>")
    for _ in range(2):
        keep = trajectory.append_messages(following)
        assert hf.decode(trajectory[keep:]).startswith(added)
        assert not any(trajectory.loss_mask[keep:])
        trajectory.append_sampled(encode(hf, text))


def test_closed_reasoning_is_what_the_template_writes():
    hf = tokenizer_with(OPENED)
    trajectory = sampled(hf, "hm")
    trajectory.append_messages([user("On")])
    turn = {"role": "assistant", "content": "", "reasoning_content": "hm"}
    assert trajectory.ids == hf_ids(hf, [user("Hi"), turn, user("On")])


def test_reasoning_that_a_continued_message_has_opened():
    hf = tokenizer_with(REASONING)
    begun = [user("Hi"), {"role": "assistant", "content": "<think>\nWell"}]
    trajectory = Trajectory(hf, begun, continue_final_message=True)
    trajectory.append_sampled(encode(hf, ", hm"))
    assert hf.decode(trajectory[trajectory.append_messages([user("On")]) :]).startswith(
        "\n</think>"
    )


@pytest.mark.parametrize("id", [None, "", "same"])
@pytest.mark.parametrize("by_update", [False, True])
def test_results_without_ids_of_their_own_keep_their_names(id, by_update):
    hf, _ = pair("joins arguments and looks calls up")
    template = hf.chat_template.replace(" #{{ c.id }}", "").replace(
        "in messages if", "in [asker] if"
    )
    asker = "{% set asker = messages[:loop.index] | selectattr('tool_calls') | list | last %}"
    hf = tokenizer_with(template.replace("{% for a in", asker + "{% for a in"))
    call, *results = calls(1, "weather", "altitude")
    results = [result | {"tool_call_id": id} for result in results]
    call["tool_calls"] = [tool_call | {"id": id} for tool_call in call["tool_calls"][::-1]]
    trajectory = sampled(hf, "a<|end|>")
    keep = (
        trajectory.update([user("Hi"), call, *results])
        if by_update
        else trajectory.append_messages(results)
    )
    assert hf.decode(trajectory[keep:]).startswith(
        "\n<|turn|>tool\nweather=weather: é 1<|end|>\n<|turn|>tool\naltitude=altitude: é 1<|end|>"
    )


def test_an_id_that_we_made_up_never_reaches_the_ids():
    hf = tokenizer_with(PLAIN.replace("{{ m.role }}", "{{ m.role }}{{ m.tool_call_id }}"))
    results = [{"role": "tool", "name": name, "content": "x"} for name in "ab"]
    trajectory = sampled(hf, "a<|end|>")
    assert (
        hf.decode(trajectory[trajectory.append_messages(results) :]).count("<|turn|>tool\nx") == 2
    )


@pytest.mark.parametrize(
    "repeated",
    [
        "messages[1].tool_calls[0].function.arguments | tojson",
        "messages[1].tool_calls[0].function.arguments.town",
        "messages[1].tool_calls[0].function.arguments[tools[0].function.parameters.required[0]]",
        "messages[1].tool_calls[0].function.arguments | tojson | upper",
        "messages[1].tool_calls[0].function.arguments | tojson | length",
        "messages[1].tool_calls[0].function.arguments | list",
        "messages[1].tool_calls[0].function.arguments | tojson | length if loop.index > 4",
    ],
)
def test_a_template_that_repeats_arguments_after_the_result_is_refused(repeated):
    added = "{% if m.role == 'tool' %}{{ " + repeated + " }}{% endif %}<|end|>"
    hf, result = tokenizer_with(PLAIN.replace("<|end|>", added)), calls(1, "weather")[1:]
    trajectory = sampled(hf, "a", tools=TOOLS)
    if "loop.index" in repeated:
        trajectory.append_messages(result)
        trajectory.append_sampled([1])
    before = trajectory.ids
    with pytest.raises(UnsupportedTokenizerError, match=r"repeats|exactly once"):
        trajectory.append_messages(result)
    assert trajectory.ids == before


@pytest.mark.parametrize("repeated", ["own.place.town if own.place", "own.n + 1 if own.n"])
def test_nor_is_one_missed_that_only_the_real_arguments_show(repeated):
    assignment = "{% set own = messages[1].tool_calls[0].function.arguments %}"
    added = "{% if m.role == 'tool' %}" + assignment + "{{ " + repeated + " }}{% endif %}<|end|>"
    call, result = calls(1, "weather")
    call["tool_calls"][0]["function"]["arguments"] = {"place": {"town": "Alta"}, "n": 1}
    trajectory = sampled(tokenizer_with(PLAIN.replace("<|end|>", added)), "a")
    with pytest.raises(UnsupportedTokenizerError, match="repeats"):
        trajectory.update([user("Hi"), call, result])


@pytest.mark.parametrize(
    ("pad", "text", "warns"),
    [
        ("<|pad|>", "a<|end|><|pad|>", True),
        ("<|pad|>", "a<|pad|><|pad|>", True),
        ("<|pad|>", "<|pad|><|pad|>a<|end|>", True),
        ("<|end|>", "a<|end|><|end|>", True),
        (None, "a<|end|><EOS>", True),
        (None, "a<|end|>###", True),
        (None, "a<|end|>!", True),  # which has the id 0
        ("<|pad|>", "a<|pad|>", False),
        ("<|end|>", "</call><|end|>", False),
        (None, "a!!!", False),
    ],
)
def test_a_row_of_a_padded_batch_gets_a_warning(pad, text, warns):
    hf = tokenizer_with(PLAIN, pad_token=pad)
    trajectory = Trajectory(hf, [user("Hi")])
    with pytest.warns(UserWarning, match="padded batch") if warns else nullcontext():
        trajectory.append_sampled(encode(hf, text))
    assert sum(trajectory.loss_mask) == len(encode(hf, text))


def test_a_tag_that_closes_each_turn_is_a_stop_and_no_reasoning():
    template = (
        "{% for m in messages %}<{{ m.role }}>{{ m.content }}</{{ m.role }}>{% endfor %}"
        "{% if add_generation_prompt %}<assistant>{% endif %}"
    )
    hf = chat_tokenizer(template, ["<user>", "</user>", "<assistant>", "</assistant>"])
    trajectory = sampled(hf, "a")
    assert hf.convert_ids_to_tokens(trajectory.stop_ids) == ["</assistant>", "<EOS>"]
    trajectory.append_messages([user("On")])
    assert trajectory.ids == hf_ids(hf, [user("Hi"), said("a"), user("On")])


@pytest.mark.parametrize(
    "template",
    [
        # Reasoning is opened and closed by runs of tokens that are also used for other parts.
        "{% macro part(name, text) %}<|open|>{{ name }}<|sep|>{{ text }}<|close|>{{ name }}<|sep|>"
        "{% endmacro %}{% for m in messages %}{{ m.role }}"
        "{{ part('think', m.reasoning_content) if m.role == 'assistant' }}"
        "{{ part('text', m.content) }}<|end|>{% endfor %}"
        "{{ 'assistant<|open|>think<|sep|>' if add_generation_prompt }}",
        # A turn of only reasoning has no stop token, and the prompt is a part of its opening.
        "{% for m in messages %}{% if m.reasoning_content %}<|turn|>assistant aside<|text|>"
        "{{ m.reasoning_content }}<|more|>{% endif %}{% if m.content %}<|turn|>{{ m.role }}<|text|>"
        "{{ m.content }}<|end|>{% endif %}{% endfor %}"
        "{{ '<|turn|>assistant' if add_generation_prompt }}",
        REASONING.replace(
            "<|turn|>{{",
            "{{ raise_exception('think') if m.role == 'assistant' and not m.reasoning_content }}"
            "<|turn|>{{",
        ),
    ],
    ids=["runs", "no stop", "demands reasoning"],
)
def test_a_turn_of_only_reasoning_that_is_cut_off_at_any_token(template):
    hf, first = tokenizer_with(template), [user("Hi")]
    whole = hf_ids(hf, [*first, said("") | {"reasoning_content": "Zq"}, user("On")])
    start, mark = len(hf_ids(hf, first)), whole.index(*encode(hf, "Z")) + 2
    ends = [mark]
    ends += [
        at + 1 for at in range(mark, mark + 8) if hf.decode(whole[at]) in ("<|close|>", "<|sep|>")
    ]
    for end in ends:
        trajectory = Trajectory(hf, first)
        trajectory.append_sampled(whole[start:end])
        trajectory.append_messages([user("On")])
        assert trajectory.ids == whole, hf.decode(whole[start:end])


@pytest.mark.parametrize(
    "call",
    [
        "{% for key in c.function.arguments %}<{{ key }}>{{ c.function.arguments[key] }}"
        "</{{ key }}>{% endfor %}",
        "{{ c.function.arguments | tojson }}{{ ' #' + c.id if m != messages[-1] }}",
    ],
    ids=["repeats the name of an argument", "writes the id in earlier turns"],
)
@pytest.mark.parametrize("how", ["whole", "short"])
def test_what_lies_before_the_stop_token_is_the_models_own(call, how):
    hf = tokenizer_with(PLAIN.replace("{{ c.function.arguments | tojson }}", call))
    assert play(hf, hf, episode("weather", "altitude"), ["<|end|>"], how, tools=TOOLS)[1]


def test_a_model_that_is_stuck_on_blank_lines():
    """To look for the opening from the start of each line would take minutes."""
    hf = tokenizer_with(REASONING)
    trajectory = Trajectory(hf, [user("Hi")])
    trajectory.append_sampled(encode(hf, "\n\n") * 200_000)
    assert hf.decode(trajectory[trajectory.append_messages([user("On")]) :]).startswith("<|end|>")


def test_a_near_miss_of_our_own_option_gets_a_warning():
    with pytest.warns(UserWarning, match="did you mean 'sanitize_control_tokens'"):
        Trajectory(OURS, [user("Hi")], sanitise_control_tokens=True)
    Trajectory(OURS, [user("Hi")], enable_thinking=True, tool_choice="auto")
    reading = PLAIN + "{{ sanitise_control_tokens }}"
    Trajectory(OURS, [user("Hi")], chat_template=reading, sanitise_control_tokens="")
