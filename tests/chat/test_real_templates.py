"""Episodes on real models' templates, against each template's own rendering of the history."""

import copy

import pytest
from support import families
from support.chats import (
    LAST_WORD,
    TOOLS,
    calls,
    chat,
    chat_tokenizer,
    encode,
    episode,
    hf_ids,
    play,
    reply,
    tokens_in,
    user,
)
from support.templates import MORE_REAL, REAL

from cwbpe_hf import IncrementalTokenizer, Trajectory, UnsupportedTokenizerError

HOWS = ("whole", "short", "cut")
_STOPS = """<EOS> </s> <|im_end|> <|eot_id|> <|eom_id|> <|eot|> <end_of_turn> <turn|>
    <|tool_response> <|end|> <|call|> <|user|> <|observation|> <|END_OF_TURN_TOKEN|> </assistant>
    <\uff5cend▁of▁sentence\uff5c> <end_of_utterance> <|content_model_end_sampling|> <seed:eos> [e~[
    <|assistant_end|> <|tools_suffix|> <|message_sep|> <|ifm|im_end|> <|end_of_msg|> <SPECIAL_12>
    <end_of_sentence> <sep> <|end_of_text|> <|role_end|> <\uff5chy_eos:opensource\uff5c> <|calls|>
    <|eom|> <|START_OF_TURN_TOKEN|>""".split()  # noqa: SIM905
REFUSED = {
    "llama-cpp-rwkv-world": "no control token of the tokenizer marks the end of the turn",
}
# The variables without which a template fails, and those that turn its reasoning on.
OPTIONS = {
    "fireworks-ai-llama-3-firefunction-v2": [{"functions": "[]", "datetime": "today"}],
    "deepseek-ai-DeepSeek-V3.2": [{}, {"thinking": True}],
    "deepseek-ai-DeepSeek-V4": [{}, {"thinking": True}],
}


def _as_parts(messages):
    return [
        message | {"content": [{"type": "text", "text": message["content"]}]}
        if message["content"]
        else message
        for message in messages
    ]


def _episodes(*names):
    """The same episode, in each form that some template needs."""
    forms = [episode(*names, content=c, as_json=j) for c in ("", None) for j in (False, True)]
    forms.append([reply("Calling") if "tool_calls" in entry else entry for entry in forms[0]])
    thinking = [
        message | {"reasoning_content": "hm"} if message["role"] == "assistant" else message
        for message in forms[0]
    ]
    return [*forms, *map(_as_parts, forms), thinking]


def expressible(hf, **options):
    """Each conversation in the first form of which the template shows every turn."""
    conversations = [
        ([chat(), chat()[1:], _as_parts(chat())], {}),
        ([chat(reasoning_content="hm")], {}),
        (_episodes("weather"), {"tools": TOOLS}),
        (_episodes("weather", "altitude"), {"tools": TOOLS}),
    ]
    for forms, kwargs in conversations:
        kwargs |= options
        for messages in forms:
            try:
                text = hf.apply_chat_template(
                    messages, tokenize=False, add_generation_prompt=True, **kwargs
                )
            except Exception as error:
                if "single tool-call" in str(error):
                    break
                continue
            if text.count(LAST_WORD) >= sum(message["role"] == "assistant" for message in messages):
                yield messages, kwargs, text
                break


def play_all(hf, **options):
    ours, cases = IncrementalTokenizer.from_tokenizer(hf), list(expressible(hf, **options))
    assert cases
    for messages, kwargs, _ in cases:
        for how in HOWS:
            play(hf, ours, messages, _STOPS, how, by_update=how == "short", **kwargs)
    first = [message["role"] for message in messages].index("assistant")
    play(hf, ours, messages + messages[first:] * (24 // len(messages[first:])), _STOPS, **kwargs)
    for _, kwargs, _ in (cases[0], cases[-1]):
        cut_off_in_reasoning(hf, ours, kwargs)


def cut_off_in_reasoning(hf, ours, kwargs):
    """The turn is what the template writes of one that has only reasoning, up to its end."""

    def text(*later, prompts=True):
        chat = [user("Hi"), *later]
        return hf.apply_chat_template(chat, tokenize=False, add_generation_prompt=prompts, **kwargs)

    turn = {"role": "assistant", "content": ""}
    turn |= dict.fromkeys(("reasoning_content", "thinking"), LAST_WORD)
    try:
        prompt, last, whole = text(), text(turn, prompts=False), text(turn, user("On"))
    except Exception:
        return
    if LAST_WORD not in last or not last.startswith(prompt):
        return
    sampled, _, closing = last[len(prompt) :].partition(LAST_WORD)
    trajectory = Trajectory(ours, [user("Hi")], **kwargs)
    trajectory.append_sampled(encode(hf, sampled + LAST_WORD))
    added = hf.decode(trajectory[trajectory.append_messages([user("On")]) :])
    if LAST_WORD in whole:
        assert added == whole.partition(LAST_WORD)[2]
    else:  # The template drops it, so the turn is closed as it would be if it were the last.
        answered = text(reply(""), user("On")).partition(LAST_WORD)[2]
        start = min(answered.index(stop) for stop in _STOPS if stop in answered)
        assert added.endswith(answered[start:])
        assert closing.startswith(added.removesuffix(answered[start:]))
        assert len(added) > len(answered) or closing.startswith(tuple(_STOPS))


def tokenizer_for(file, **options):
    template = file.read_text(encoding="utf-8")
    texts = [text for *_, text in expressible(chat_tokenizer(template, []), **options)]
    return chat_tokenizer(template, tokens_in(template.replace("\\n", "\n"), *texts))


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:this chat template leaves out")
@pytest.mark.parametrize("file", REAL + MORE_REAL, ids=lambda file: file.stem)
def test_a_real_template(file):
    for options in OPTIONS.get(file.stem, [{}]):
        hf = tokenizer_for(file, **options)
        if file.stem in REFUSED:
            trajectory = Trajectory(hf, [user("Hi")])
            trajectory.append_sampled([1])
            with pytest.raises(UnsupportedTokenizerError, match=REFUSED[file.stem]):
                trajectory.append_messages([user("On")])
        else:
            play_all(hf, **options)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("family", "start"),
    [
        ("qwen3", "qwen3."),
        ("llama3", "llama3"),
        ("deepseek-v3", "deepseekv3"),
        ("gpt-oss", "gptoss"),
        ("gemma3", "gemma3"),
        ("mistral", "mistral."),
    ],
)
def test_a_real_template_with_its_vocabulary(family, start):
    if family not in families.SOURCES or not REAL:
        pytest.skip("needs CWBPE_TEST_TOKENIZERS and CWBPE_TEST_TEMPLATES")
    hf = copy.deepcopy(families.auto_tokenizer(family))
    templates = [path.read_text(encoding="utf-8") for path in REAL if path.name.startswith(start)]
    assert templates
    for template in filter(None, [hf.chat_template, *templates]):
        hf.chat_template = template
        play_all(hf)


def real_tokenizer(stem):
    files = [file for file in REAL + MORE_REAL if file.stem == stem]
    if not files:
        pytest.skip("needs CWBPE_TEST_TEMPLATES and CWBPE_TEST_MORE_TEMPLATES")
    return tokenizer_for(files[0])


@pytest.mark.parametrize(
    ("stem", "sampled", "added"),
    [
        ("qwen3_5_think", "Adding them", "\n</think>\n\n<|im_end|>\n<|im_start|>user"),
        ("qwen3", "<think>\nAdding them", "\n</think>\n\n<|im_end|>\n<|im_start|>user"),
        ("glm4_7", "Adding them", "</think><|user|>"),
        ("nemotron_3_nano", "Adding them", "\n</think><|im_end|>"),
        ("gemma4", "<|channel>thought\nAdding them", "\n<channel|><turn|>"),
        ("gemma4_v2", "<|channel>thought\nAdding them", "<channel|><turn|>"),
        ("deepseek_r1_distill", "Adding them", "</think><\uff5cend"),
        ("gptoss", "<|channel|>analysis<|message|>Adding them", "<|end|><|start|>user"),
        ("Kimi-K3", "Hm", "<|close|>think<|sep|><|open|>response<|sep|><|close|>response"),
        ("Kimi-K3", "Hm<|close|>", "think<|sep|><|open|>response<|sep|><|close|>response"),
        ("Kimi-K3", "Hm<|close|>think<|sep|>", "<|open|>response<|sep|><|close|>response"),
        ("Kimi-K3", "<|close|>think<|sep|><|open|>response<|sep|>", "<|close|>response<|sep|><|c"),
        (
            "thinkingmachines-Inkling-2-Small",
            "<|content_thinking|>Hm",
            "<|end_message|><|content_m",
        ),
    ],
)
def test_real_reasoning_that_is_cut_off(stem, sampled, added):
    hf = real_tokenizer(stem)
    trajectory = Trajectory(hf, [user("Hi")])
    trajectory.append_sampled(encode(hf, sampled))
    assert hf.decode(trajectory[trajectory.append_messages([user("On")]) :]).startswith(added)


@pytest.mark.parametrize(
    ("stem", "stops"),
    [
        ("qwen3", "<|im_end|>"),
        ("gptoss", "<|return|> <|call|>"),
        ("glm4_7", "<|user|> <|observation|>"),
        ("gemma4", "<turn|> <|tool_response>"),
        ("llama3_1", "<|eot_id|>"),
    ],
)
def test_real_stop_ids(stem, stops):
    hf = real_tokenizer(stem)
    found = Trajectory(hf, [user("Hi")], tools=TOOLS).stop_ids
    assert hf.convert_ids_to_tokens(found) == [*stops.split(), "<EOS>"]


def test_gemma_4_keeps_the_names_of_results_without_ids():
    hf, (call, *results) = real_tokenizer("gemma4"), calls(1, "weather", "altitude")
    whole = hf_ids(hf, [user("Hi"), call, *results], tools=TOOLS)
    trajectory = Trajectory(hf, [user("Hi")], tools=TOOLS)
    trajectory.append_sampled(
        whole[len(trajectory) : whole.index(*encode(hf, "<|tool_response>")) + 1]
    )
    trajectory.append_messages([result | {"tool_call_id": None} for result in results])
    assert trajectory.ids == whole
