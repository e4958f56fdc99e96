"""What a trajectory adds after a turn, against transformers on the whole conversation."""

import copy
import json

import pytest
from support import families, small
from support.chats import (
    TOOLS,
    calls,
    chat,
    encode,
    episode,
    hf_ids,
    play,
    reply,
    tokens_in,
    user,
)
from support.templates import KINDS, pair, tokenizer_with
from tokenizers import AddedToken, decoders, normalizers, pre_tokenizers

from cwbpe_hf import IncrementalTokenizer, Trajectory

HOWS = ("whole", "short", "cut")


@pytest.mark.parametrize("by_update", [False, True])
@pytest.mark.parametrize("how", HOWS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_template(kind, how, by_update):
    spec = KINDS[kind]
    for messages in (chat(reasoning_content="hm"), episode("weather", "altitude", **spec.calls)):
        trajectory, is_untouched = play(
            *pair(kind), messages, spec.stops, how, by_update, tools=TOOLS
        )
        assert is_untouched != spec.rewrites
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
    hf.add_tokens([AddedToken(token, special=True) for token in tokens_in(hf.chat_template)])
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
