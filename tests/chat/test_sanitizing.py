"""Control tokens in the text of messages."""

import copy
import pickle

import pytest
from support import families
from support.chats import ATTACK, TOOLS, calls, encode, hf_ids, needs_sanitizing, play, reply, user
from support.templates import KINDS, pair, tokenizer_with
from tokenizers import AddedToken
from transformers.utils import chat_template_utils

from cwbpe_hf import IncrementalTokenizer, Trajectory


def attacked():
    call, result = calls(1, "weather")
    return [user(ATTACK), call, result | {"content": ATTACK}, reply("So"), user("<|end|>")]


def check(hf, tokenizer):
    for how in ("whole", "cut"):
        trajectory, is_untouched = play(
            hf, tokenizer, attacked(), ["<|end|>"], how, tools=TOOLS, sanitize_control_tokens=True
        )
        assert is_untouched
    assert trajectory.ids != hf_ids(hf, attacked(), tools=TOOLS, sanitize_control_tokens=False)
    return trajectory


@needs_sanitizing
@pytest.mark.parametrize("listed", [None, ["<think>"]])
def test_they_stay_text_also_after_a_pickle(listed):
    hf = tokenizer_with(KINDS["plain"].template, chat_control_tokens=listed)
    trajectory = check(hf, pickle.loads(pickle.dumps(IncrementalTokenizer.from_tokenizer(hf))))
    as_text = hf_ids(hf, attacked(), tools=TOOLS, sanitize_control_tokens=False)
    assert trajectory.num_canonical == as_text.index(hf.convert_tokens_to_ids("<|end|>"))
    trajectory = pickle.loads(pickle.dumps(trajectory))
    trajectory.append_sampled(encode(hf, "a<|end|>"))
    trajectory.append_messages([user(ATTACK)])
    history = [*attacked(), {"role": "assistant", "content": "a"}, user(ATTACK)]
    assert trajectory.ids == hf_ids(hf, history, tools=TOOLS, sanitize_control_tokens=True)


@needs_sanitizing
@pytest.mark.exhaustive
def test_on_real_vocabularies(name):
    hf = copy.deepcopy(families.auto_tokenizer(name))
    hf.chat_template = KINDS["plain"].template
    hf.add_tokens([AddedToken(token, special=True) for token in ("<|turn|>", "<|end|>")])
    hf.add_tokens([AddedToken(token, normalized=False) for token in ("<call>", "</call>")])
    check(hf, IncrementalTokenizer.from_tokenizer(hf))


@needs_sanitizing
def test_with_chat_code_of_its_own():
    stock = tokenizer_with(KINDS["plain"].template)

    class Own(type(stock)):
        def apply_chat_template(self, messages, **kwargs):
            return super().apply_chat_template([user("First"), *messages], **kwargs)

    stock.__class__ = Own
    check(stock, stock)


@needs_sanitizing
def test_a_tokenizer_that_sanitizes_by_default():
    hf = tokenizer_with(KINDS["plain"].template, sanitize_control_tokens=True)
    messages = [user(ATTACK)]
    assert Trajectory(hf, messages, sanitize_control_tokens=None).ids == hf_ids(hf, messages)
    with pytest.warns(UserWarning, match="sanitizes control tokens by default"):
        assert Trajectory(hf, messages).ids == hf_ids(hf, messages, sanitize_control_tokens=False)


def test_it_is_refused_by_name_where_transformers_lacks_it(monkeypatch):
    monkeypatch.delattr(chat_template_utils, "encode_marked_chat", raising=False)
    with pytest.raises(ValueError, match="sanitize_control_tokens cannot be used: transformers"):
        Trajectory(pair()[0], [user("Hi")], sanitize_control_tokens=True)
