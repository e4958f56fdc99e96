"""What a trajectory adds after a turn, against transformers on the whole conversation."""

import copy
import json

import pytest
from support import families, small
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
from support.templates import KINDS, REAL, pair, tokenizer_with
from tokenizers import AddedToken, decoders, normalizers, pre_tokenizers

from cwbpe_hf import IncrementalTokenizer, Trajectory

HOWS = ("whole", "short", "cut")


@pytest.mark.parametrize("by_update", [False, True])
@pytest.mark.parametrize("how", HOWS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_template(kind, how, by_update):
    own = KINDS[kind]
    for messages in (chat(reasoning_content="hm"), episode("weather", "altitude", **own.calls)):
        trajectory, is_untouched = play(
            *pair(kind), messages, own.stops, how, by_update, tools=TOOLS
        )
        assert is_untouched != own.rewrites
        assert trajectory.num_canonical == len(trajectory)


def added_after(kind, sampled, messages):
    hf, ours = pair(kind)
    trajectory = Trajectory(ours, [user("Hi")])
    trajectory.append_sampled(encode(hf, sampled))
    return hf.decode(trajectory[trajectory.append_messages(messages) :])


NEXT = "\n<|turn|>user\nOn<|end|>\n<|turn|>assistant\n"
PURPOSES = "has a stop token for each purpose"


@pytest.mark.parametrize(
    ("kind", "sampled", "added"),
    [
        ("plain", "a<|end|>", NEXT),
        ("plain", "a<EOS>", NEXT),
        ("plain", "a<|pad|>", NEXT),
        ("plain", "<|end|>", NEXT),
        ("plain", "a<|end|>\n", NEXT[1:]),
        ("plain", "a<|end|>\n<|turn|>", NEXT[9:]),
        ("plain", "a<|end|>b", "<|end|>" + NEXT),
        ("plain", "a</think>", "<|end|>" + NEXT),
        ("plain", "a<call>", "<|end|>" + NEXT),
        ("closes with two tokens", "a\n", "</text><|end|><|turn|>user"),
        ("closes with two tokens", "a\n</text>", "<|end|><|turn|>user"),
        ("always prompts", "a<|pad|>", "<|turn|>user"),
        ("ends the text too", "a<EOS>", "<|turn|>user"),
        (PURPOSES, "<|text|>a<|done|>", "<|turn|>user"),
        (PURPOSES, "<|to|>weather<|text|>{}<|ask|>", "<|turn|>user"),
        (PURPOSES, "<|text|>", "<|end|><|turn|>user"),
        (PURPOSES, "<|to|>", "<|end|><|turn|>user"),
        ("stops on the next role", "a<|user|>", "On<|assistant|>"),
        ("stops on the next role", "a<EOS>", "<|user|>On<|assistant|>"),
        ("stops on the next role", "a<|tool|>", "<|user|>On<|assistant|>"),
    ],
)
def test_the_ways_in_which_a_turn_stops(kind, sampled, added):
    assert added_after(kind, sampled, [user("On")]).startswith(added)


@pytest.mark.parametrize(
    ("kind", "added"),
    [
        ("plain", "<|end|>\n<|turn|>tool"),
        (PURPOSES, "<|ask|>"),
        ("stops on the next role", "<|tool|>"),
    ],
)
def test_a_call_that_is_cut_off_gets_only_the_stop_token(kind, added):
    assert added_after(kind, '<call>weather {"to', calls(1, "weather")[1:]).startswith(added)


def test_a_stop_token_that_is_spelled_in_pieces_is_no_stop():
    hf, ours = pair()
    trajectory = Trajectory(ours, [user("Hi")])
    trajectory.append_sampled(encode(hf, "<|end") + encode(hf, "|>"))
    assert hf.decode(trajectory[trajectory.append_messages([user("On")]) :]) == "<|end|>" + NEXT


def test_a_first_prompt_can_continue_the_final_message():
    hf, ours = pair("numbers its turns")
    begun = [user("Hi"), {"role": "assistant", "content": "Well"}]
    whole = [user("Hi"), {"role": "assistant", "content": "Well, no"}, user("Why")]
    trajectory = Trajectory(ours, begun, continue_final_message=True)
    prompt = hf_ids(hf, begun, continue_final_message=True)
    assert trajectory.ids == prompt
    trajectory.append_sampled(encode(hf, ", no<|end|>"))
    by_update, again = trajectory.fork(), trajectory.fork()
    assert trajectory.append_messages(whole[2:]) == by_update.update(whole)
    assert trajectory.ids == by_update.ids == hf_ids(hf, whole)
    assert sum(by_update.loss_mask) == 5
    assert (again.update(begun), again.ids) == (len(prompt), prompt)
    begun[0] = user("Ho")
    again.update(begun)
    assert again.ids == hf_ids(hf, begun, continue_final_message=True)


@pytest.mark.parametrize("how", HOWS)
@pytest.mark.parametrize("scheme", ["first", "always", "prepend", "strips"])
def test_the_gap_is_encoded_with_its_left_context(scheme, how):
    backend = small.train(
        pre_tokenizer=pre_tokenizers.Metaspace(), alphabet="Zq{}é\n", unk_token="<unk>"
    )
    backend.decoder = decoders.Metaspace()
    if scheme == "prepend":
        backend.pre_tokenizer = None
        backend.normalizer = normalizers.Sequence(
            [normalizers.Prepend("▁"), normalizers.Replace(" ", "▁")]
        )
    elif scheme != "always":
        backend.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="first")
    hf = tokenizer_with(
        KINDS["plain"].template.replace("<|end|>", " <|end|>"),
        definition=json.loads(backend.to_str()),
    )
    hf.add_tokens([AddedToken("<|end|>", special=True, rstrip=scheme == "strips")])
    play(hf, IncrementalTokenizer.from_tokenizer(hf), chat(), ["<|end|>"], how)


def test_a_gap_that_would_join_the_sampled_text_stays_apart():
    hf, ours = pair("closes with two tokens")
    trajectory = Trajectory(ours, [user("Hi")])
    trajectory.append_sampled(encode(hf, "q"))
    keep = trajectory.append_messages([user("On")])
    whole = hf_ids(hf, [user("Hi"), {"role": "assistant", "content": "a"}, user("On")])
    assert trajectory[keep:] == whole[keep:]


@pytest.mark.parametrize("kind", ["plain", PURPOSES])
def test_our_templates_on_real_vocabularies(name, kind):
    hf = copy.deepcopy(families.auto_tokenizer(name))
    hf.chat_template = KINDS[kind].template
    hf.add_tokens([AddedToken(own, special=True) for own in tokens_in(hf.chat_template)])
    ours = IncrementalTokenizer.from_tokenizer(hf)
    for how in HOWS:
        play(hf, ours, chat(), KINDS[kind].stops, how)
        play(
            hf,
            ours,
            [user("Go"), *calls(1, "weather"), reply("So"), user("?")],
            KINDS[kind].stops,
            how,
        )


_STOPS = """<EOS> </s> <|im_end|> <|eot_id|> <|eom_id|> <|eot|> <|eom|> <end_of_turn> <turn|>
    <|tool_response> <|end|> <|call|> <|user|> <|observation|> <|END_OF_TURN_TOKEN|> </assistant>
    <\uff5cend▁of▁sentence\uff5c> <end_of_utterance> <|content_model_end_sampling|>""".split()  # noqa: SIM905


def _as_parts(messages):
    return [
        own | {"content": [{"type": "text", "text": own["content"]}]} if own["content"] else own
        for own in messages
    ]


def _episodes(*names):
    """The same episode, in each form that some template needs."""
    forms = [episode(*names, content=c, as_json=j) for c in ("", None) for j in (False, True)]
    forms.append([reply("Calling") if "tool_calls" in own else own for own in forms[0]])
    return forms + [_as_parts(own) for own in forms]


def expressible(hf):
    """Each conversation in the first form of which the template shows every turn."""
    conversations = [
        ([chat(), chat()[1:], _as_parts(chat())], {}),
        ([chat(reasoning_content="hm")], {}),
        (_episodes("weather"), {"tools": TOOLS}),
        (_episodes("weather", "altitude"), {"tools": TOOLS}),
    ]
    for forms, kwargs in conversations:
        for messages in forms:
            try:
                text = hf.apply_chat_template(
                    messages, tokenize=False, add_generation_prompt=True, **kwargs
                )
            except Exception as error:
                if "single tool-call" in str(error):
                    break
                continue
            if text.count(LAST_WORD) >= sum(own["role"] == "assistant" for own in messages):
                yield messages, kwargs, text
                break


def play_all(hf):
    ours, cases = IncrementalTokenizer.from_tokenizer(hf), list(expressible(hf))
    assert cases
    for messages, kwargs, _ in cases:
        for how in HOWS:
            play(hf, ours, messages, _STOPS, how, by_update=how == "short", **kwargs)
    first = [own["role"] for own in messages].index("assistant")
    play(hf, ours, messages + messages[first:] * (24 // len(messages[first:])), _STOPS, **kwargs)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:this chat template leaves out")
@pytest.mark.parametrize("file", REAL, ids=lambda file: file.stem)
def test_a_real_template(file):
    template = file.read_text(encoding="utf-8")
    texts = [text for *_, text in expressible(chat_tokenizer(template, []))]
    play_all(chat_tokenizer(template, tokens_in(template.replace("\\n", "\n"), *texts)))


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
    templates = [own.read_text(encoding="utf-8") for own in REAL if own.name.startswith(start)]
    assert templates
    for template in filter(None, [hf.chat_template, *templates]):
        hf.chat_template = template
        play_all(hf)


def real_tokenizer(stem):
    files = [own for own in REAL if own.stem == stem]
    if not files:
        pytest.skip("needs CWBPE_TEST_TEMPLATES")
    template = files[0].read_text(encoding="utf-8")
    return chat_tokenizer(template, tokens_in(template.replace("\\n", "\n")))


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
    trajectory.append_messages([own | {"tool_call_id": None} for own in results])
    assert trajectory.ids == whole
