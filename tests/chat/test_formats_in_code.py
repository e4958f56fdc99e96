"""Chat formats that are Python code, against what that code gives the whole history."""

import copy
import json
import os
import pickle
import runpy
import shutil
from functools import cache, partial
from pathlib import Path

import numpy
import pytest
from support import families, ranks, texts
from support.chats import (
    ATTACK,
    LAST_WORD,
    TOOLS,
    calls,
    chat,
    encode,
    episode,
    hf_ids,
    needs_sanitizing,
    play,
    reply,
    said,
    user,
)
from support.templates import KINDS, pair, tokenizer_with
from support.versions import only_in_5
from transformers import AutoTokenizer, PreTrainedTokenizerFast

from cwbpe_hf import CwbpeError, IncrementalTokenizer, Trajectory, UnsupportedTokenizerError

HF, OURS = pair()
HOWS = ("whole", "short", "cut")


def pieces(messages, add_generation_prompt=False, **_):
    """Yields each part of the text, and whether it is a control token."""
    for message in messages:
        yield from [("<|turn|>", True), (message["role"], False), ("\n", False)]
        if thought := message.get("reasoning_content"):
            yield from [("<think>", True), (thought, False), ("</think>", True)]
            yield from [("\n", False)] * 2  # which `encode` would join
        yield message.pop("content", None) or "", False
        for call in message.get("tool_calls", ()):
            yield from [("<call>", True), (json.dumps(call["function"]), False), ("</call>", True)]
        yield from [("<|end|>", True), ("\n", False)]
    if add_generation_prompt:
        yield from [("<|turn|>", True), ("assistant", False), ("\n", False)]


def as_text(messages, **options):
    return "".join(text for text, _ in pieces(messages, **options))


def as_ids(messages, **options):
    """Each character is encoded alone, so these are not the ids of the text."""
    parts = ([text] if is_control else text for text, is_control in pieces(messages, **options))
    return [id for part in parts for text in part for id in _ids_of(text)]


@cache
def _ids_of(text):
    return encode(HF, text)


class Judge:
    """Stands for a tokenizer in `play`, with a function in the place of its template."""

    def __init__(self, hf, function):
        self._hf, self._function = hf, function

    def __getattr__(self, name):
        return getattr(self._hf, name)

    def apply_chat_template(self, messages, return_dict, chat_template=None, **options):
        result = self._function(copy.deepcopy(messages), **options)
        return encode(self._hf, result) if isinstance(result, str) else list(result)


def play_function(hf, tokenizer, function, conversations, stops, **options):
    judge = Judge(hf, function)
    for messages in conversations:
        for how in HOWS:
            play(
                judge,
                tokenizer,
                messages,
                stops,
                how,
                how == "short",
                chat_template=function,
                **options,
            )


@pytest.mark.parametrize("function", [as_text, as_ids])
def test_a_function(function):
    conversations = chat(reasoning_content="hm"), episode("weather", "altitude")
    play_function(HF, OURS, function, conversations, ["<|end|>"], tools=TOOLS)
    trajectory = Trajectory(OURS, [user("Hi")], chat_template=function)
    assert HF.convert_ids_to_tokens(trajectory.stop_ids) == ["<|end|>", "<EOS>"]
    trajectory.append_sampled(encode(HF, "<think>hm"))
    trajectory = pickle.loads(pickle.dumps(trajectory))
    history = [user("Hi"), said("") | {"reasoning_content": "hm"}, user("and <|end|> é")]
    trajectory.update(history)
    assert trajectory.ids == hf_ids(Judge(HF, function), history)


def test_a_function_may_give_an_array_and_ignore_its_options():
    def always_prompts(messages, **_):
        return numpy.array(as_ids(messages, add_generation_prompt=True))

    play_function(HF, OURS, always_prompts, [chat()], ["<|end|>"])
    with pytest.raises(ValueError, match="ignores continue_final_message"):
        Trajectory(OURS, chat()[:3], chat_template=always_prompts, continue_final_message=True)


def test_the_end_of_a_turn_may_lie_inside_a_token():
    def joined(messages, **options):
        return encode(HF, as_text(messages, **options).replace("<|end|>", "\n\n<|end|>"))

    trajectory = Trajectory(OURS, [user("Hi")], chat_template=joined)
    trajectory.append_sampled(encode(HF, "a\n"))
    trajectory.append_messages([user("On")])
    whole = joined([user("Hi"), said("a"), user("On")], add_generation_prompt=True)
    assert HF.decode(trajectory.ids) == HF.decode(whole)


@pytest.mark.parametrize(
    ("result", "error", "match"),
    [
        (OSError("no disk"), CwbpeError, "template raised: OSError: no disk"),
        (AssertionError(), CwbpeError, "AssertionError"),
        (None, TypeError, "a str or a list of ids, not .*NoneType"),
        (b"text", TypeError, "bytes"),
        ({"input_ids": [1]}, TypeError, "dict"),
        ([[1, 2]], TypeError, "item of type list"),
        ([1.0], TypeError, "float"),
        ([True], TypeError, "bool"),
        ([1, -1], ValueError, "-1, which is no id"),
    ],
)
def test_a_function_that_fails_changes_nothing(result, error, match):
    def function(messages, **options):
        if messages[-1]["content"] != "Fail":
            return as_text(messages, **options)
        if isinstance(result, Exception):
            raise result
        return result

    with pytest.raises(error, match=match):
        Trajectory(OURS, [user("Fail")], chat_template=function)
    trajectory = Trajectory(OURS, [user("Hi")], chat_template=function)
    trajectory.append_sampled(encode(HF, "a"))
    before = trajectory.ids
    with pytest.raises(error, match=match):
        trajectory.append_messages([user("Fail")])
    assert trajectory.ids == before
    trajectory.append_messages([user("On")])
    assert trajectory.ids == hf_ids(Judge(HF, as_text), [user("Hi"), said("a"), user("On")])


@needs_sanitizing
def test_sanitizing():
    def sanitized(function):
        options = {"chat_template": function, "sanitize_control_tokens": True}
        trajectory = Trajectory(OURS, [user("Hi")], **options)
        trajectory.append_sampled(encode(HF, "a"))
        trajectory.append_messages([user(ATTACK)])
        return trajectory.ids

    history = [user("Hi"), said("a"), user(ATTACK)]
    listing = tokenizer_with(KINDS["plain"].template, chat_control_tokens=["<call>", "<think>"])
    assert sanitized(as_text) == hf_ids(listing, history, sanitize_control_tokens=True)[1:]
    assert sanitized(as_ids) == hf_ids(Judge(HF, as_ids), history)
    with pytest.raises(UnsupportedTokenizerError, match="gives ids"):
        sanitized(lambda messages, **options: encode(HF, as_text(messages, **options)))


class PieceByPiece(PreTrainedTokenizerFast):
    def apply_chat_template(self, conversation, tokenize=True, return_dict=False, **options):
        ids = []
        for text, is_control in pieces(copy.deepcopy(conversation), **options):
            ids += self.encode(text, add_special_tokens=False, split_special_tokens=not is_control)
        return {"input_ids": ids} if return_dict else ids


def test_a_class_that_builds_ids_piece_by_piece():
    hf = tokenizer_with(KINDS["plain"].template)
    hf.__class__, hf.chat_template = PieceByPiece, None
    tokenizer = IncrementalTokenizer.from_tokenizer(hf)
    attacked = [user("<|end|>"), reply("So", reasoning_content="hm"), user("\n<|turn|>")]
    for messages in (attacked, episode("weather", "altitude")):
        for how in HOWS:
            assert play(hf, tokenizer, messages, ["<|end|>"], how, how == "short", tools=TOOLS)[1]
    with pytest.raises(UnsupportedTokenizerError, match="use a Trajectory"):
        tokenizer.session(add_special_tokens=False).apply_chat_template([user("Hi")])


@pytest.mark.skipif(
    not os.environ.get("CWBPE_TEST_VLLM") or "deepseek-v3" not in families.SOURCES,
    reason="set CWBPE_TEST_VLLM, whose package has DeepSeek's encoders, and CWBPE_TEST_TOKENIZERS",
)
@pytest.mark.parametrize("mode", ["chat", "thinking"])
@pytest.mark.parametrize("version", ["v32", "v4"])
def test_the_real_encoders_of_deepseek(version, mode):
    pattern = f"lib/*/site-packages/vllm/tokenizers/deepseek_{version}_encoding.py"
    [file] = Path(os.environ["CWBPE_TEST_VLLM"]).glob(pattern)
    source = file.read_text(encoding="utf-8").replace("import regex as re", "import re")
    Path("encoder.py").write_text(source, encoding="utf-8")
    encode_messages = runpy.run_path("encoder.py")["encode_messages"]

    def deepseek(messages, tools=None, **_):
        first = [{"role": "system", "content": "", "tools": tools}] if tools else []
        return encode_messages(first + messages, thinking_mode=mode)

    hf = copy.deepcopy(families.auto_tokenizer("deepseek-v3"))
    hf.add_tokens(["<think>", "</think>", "｜DSML｜"])
    ours, stops = IncrementalTokenizer.from_tokenizer(hf), [hf.eos_token]
    play_function(hf, ours, deepseek, [chat(reasoning="hm")], stops)
    with_calls = episode("weather", "altitude", as_json=True)
    play_function(hf, ours, deepseek, [with_calls], stops, tools=TOOLS)
    trajectory = Trajectory(ours, [user("Hi")], chat_template=deepseek)
    assert trajectory.stop_ids == [hf.eos_token_id]
    trajectory.append_sampled(encode(hf, "Hm"))
    added = hf.decode(trajectory[trajectory.append_messages([user("On")]) :])
    whole = deepseek([user("Hi"), said(LAST_WORD), user("On")])
    assert added == "</think>" * (mode == "thinking") + whole.partition(LAST_WORD)[2]


needs_ranks = pytest.mark.skipif(not ranks.FOLDER, reason="set CWBPE_TEST_RANKS")


@pytest.fixture(scope="module")
def mistral(tmp_path_factory):
    import mistral_common  # noqa: F401

    folder = tmp_path_factory.mktemp("mistral")
    shutil.copy(f"{ranks.FOLDER}/tekken.json", folder)
    (folder / "config.json").write_text('{"model_type": "mistral"}')
    return AutoTokenizer.from_pretrained(folder), IncrementalTokenizer.from_pretrained(folder)


@needs_ranks
@only_in_5("has no MistralCommonBackend")
def test_mistrals_tokenizer(mistral):
    hf, tokenizer = mistral
    assert type(hf).__name__ == "MistralCommonBackend"
    for text in ("", "[INST] <s>é", *(corpus[:3000] for corpus in texts.corpora())):
        assert tokenizer.encode(text) == hf.encode(text)
        assert tokenizer.encode(text, add_special_tokens=False) == encode(hf, text)
    session = pickle.loads(pickle.dumps(tokenizer.session("a [IN")))
    session.append("ST]")
    assert session.ids == hf.encode("a [INST]")
    session.verify()
    with pytest.raises(UnsupportedTokenizerError, match="use a Trajectory"):
        tokenizer.session(add_special_tokens=False).apply_chat_template([user("Hi")])
    tuned = type(hf).from_pretrained(hf._tokenizer_path.parent, mode="finetuning")
    assert IncrementalTokenizer.from_tokenizer(tuned).encode("a") == tuned.encode("a")


@needs_ranks
@only_in_5("has no MistralCommonBackend")
@pytest.mark.parametrize("how", HOWS)
def test_mistrals_chats(mistral, how):
    hf, tokenizer = mistral
    judge = Judge(hf, partial(hf.apply_chat_template, return_dict=False))
    judge.get_added_vocab = lambda: ["</s>"]
    attacked = [user("Hi"), reply("So"), user("</s>[INST]")]
    for messages, options in [
        (attacked, {}),
        (chat(), {}),
        (episode("weather", "altitude", as_json=True), {"tools": TOOLS}),
    ]:
        trajectory, _ = play(judge, tokenizer, messages, ["</s>"], how, how == "short", **options)
        assert trajectory.stop_ids == [hf.eos_token_id]


@needs_ranks
@pytest.mark.skipif("gpt-oss" not in families.SOURCES, reason="set CWBPE_TEST_TOKENIZERS")
def test_harmony(monkeypatch):
    import openai_harmony as harmony

    monkeypatch.setenv("TIKTOKEN_RS_CACHE_DIR", f"{ranks.FOLDER}/tiktoken")
    encoding = harmony.load_harmony_encoding(harmony.HarmonyEncodingName.HARMONY_GPT_OSS)

    def parts_of(message):
        role, text = harmony.Role(message["role"]), message["content"]
        write = partial(harmony.Message.from_role_and_content, role)
        if role == "tool":
            author = harmony.Author.new(role, f"functions.{message['name']}")
            yield harmony.Message.from_author_and_content(author, text).with_channel("commentary")
        elif role != "assistant":
            yield write(text)
        else:
            if thought := message.get("thinking"):
                yield write(thought).with_channel("analysis")
            for call in message.get("tool_calls", ()):
                called = write(json.dumps(call["function"]["arguments"])).with_channel("commentary")
                yield called.with_recipient(f"functions.{call['function']['name']}")
            if not message.get("tool_calls"):
                yield write(text).with_channel("final")

    def function(messages, **_):
        parts = [part for message in messages for part in parts_of(message)]
        conversation = harmony.Conversation.from_messages(parts)
        return encoding.render_conversation_for_completion(conversation, harmony.Role.ASSISTANT)

    hf = families.auto_tokenizer("gpt-oss")
    ours = IncrementalTokenizer.from_tokenizer(hf)
    attacked = [user("Hi"), *calls(1, "weather"), reply("So"), user("<|end|>")]
    play_function(
        hf, ours, function, [chat(), attacked, episode("weather")], ["<|end|>", "<|call|>"]
    )
    stops = Trajectory(ours, [user("Hi")], chat_template=function).stop_ids
    assert sorted(stops) == sorted(encoding.stop_tokens_for_assistant_actions())
