"""generate() and chat templates."""

import pickle
import warnings

import numpy
import pytest
from support import families
from support.systems import tensor
from transformers import (
    AutoModelForCausalLM,
    AutoTokenizer,
    BartConfig,
    BartForConditionalGeneration,
    GPT2Config,
)

from cwbpe_hf import IncrementalSession

TEMPLATE = "{{ bos_token }}{% for m in messages %}[{{ m.role }}] {{ m.content }}\n{% endfor %}"
HELLO = [{"role": "user", "content": "Hello"}]


@pytest.fixture(scope="module")
def model():
    pytest.importorskip("torch")
    return AutoModelForCausalLM.from_pretrained("distilbert/distilgpt2").eval()


@pytest.mark.parametrize(
    "options", [{}, {"prompt_lookup_num_tokens": 3}], ids=["plain", "assisted"]
)
def test_one_session_serves_repeated_generate_calls(gpt2, model, options):
    session = gpt2.session("One two three, one two three, one", errors="replace")
    streamer = session.streamer()
    for _ in range(3):
        inputs = session.model_inputs()
        output = model.generate(**inputs, streamer=streamer, max_new_tokens=6, **options)
        assert session.text == families.auto_tokenizer("gpt2").decode(output[0])
        session.verify()
        session.append(" and")


def test_model_inputs_equal_those_of_transformers(roberta):
    auto, session = families.auto_tokenizer("roberta"), roberta.session("Some text")
    assert dict(session.model_inputs(None)) == dict(auto(["Some text"]))
    assert session.model_inputs("np").input_ids.tolist() == [session.ids]
    assert tensor([1]).dtype == session.model_inputs().input_ids.dtype


@pytest.mark.parametrize("text", ["日本語の文章です。", "안녕하세요 여러분 ", "🌍🦊🎉 "])
def test_generation_can_stop_inside_a_character(gpt2, model, text):
    whole, parts, was_pending = *(gpt2.session(text * 3, errors="replace") for _ in "ab"), False
    model.generate(**whole.model_inputs(), streamer=whole.streamer(), max_new_tokens=12)
    for _ in range(3):
        was_pending |= bool(parts.pending)
        model.generate(**parts.model_inputs(), streamer=parts.streamer(), max_new_tokens=4)
    assert (parts.text, parts.pending) == (whole.text, whole.pending)
    assert was_pending or not text.startswith("日")


def test_a_padding_id_adds_nothing(gpt2):
    pytest.importorskip("torch")
    config = GPT2Config(vocab_size=50304, n_embd=8, n_layer=1, n_head=1)
    session, script = gpt2.session("Hello"), iter([995, 50300, 0])
    output = AutoModelForCausalLM.from_config(config).generate(
        **session.model_inputs(),
        streamer=session.streamer(),
        max_new_tokens=3,
        prefix_allowed_tokens_fn=lambda *_: [next(script)],
    )
    assert session.text == families.auto_tokenizer("gpt2").decode(output[0]) == "Hello world!"


def test_token_healing_is_noticed(gpt2, model):
    session = gpt2.session("The link is http:")
    auto = AutoTokenizer.from_pretrained(families.GPT2, pad_token="<|endoftext|>")
    options = {"token_healing": True, "tokenizer": auto, "max_new_tokens": 2}
    with pytest.warns(UserWarning, match="http://.*token_healing") as caught:
        model.generate(**session.model_inputs(), streamer=session.streamer(), **options)
    assert [warning.filename for warning in caught if "token_healing" in str(warning.message)] == [
        __file__
    ]


def test_an_encoder_decoder_is_noticed(roberta):
    pytest.importorskip("torch")
    sizes = {"encoder_layers": 1, "decoder_layers": 1, "encoder_ffn_dim": 8, "decoder_ffn_dim": 8}
    bart = BartForConditionalGeneration(BartConfig(d_model=16, **sizes))
    session = roberta.session("Some text", errors="replace")
    with pytest.warns(UserWarning, match="encoder-decoder"):
        bart.generate(**session.model_inputs(), streamer=session.streamer(), max_new_tokens=2)


def test_only_a_prompt_that_does_not_lead_to_the_text_is_warned_of(name):
    auto, tokenizer = (
        families.auto_tokenizer(name),
        families.load(name, "from_pretrained").tokenizer,
    )
    text = "Once upon a time, a cafe\u0301 was unbelievable"

    def warns(held, prompt):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            tokenizer.session(held).streamer().put(numpy.array([prompt], numpy.int64))
        return bool(caught)

    plain = auto(text, add_special_tokens=False).input_ids
    letters = auto.convert_tokens_to_ids(list("able"))
    padded = [auto.eos_token_id] * 2 + auto(text).input_ids
    for prompt in ([], auto(text).input_ids, plain, plain[-3:], letters, padded):
        assert not warns(text, prompt), prompt
    assert not warns(text, auto("believable").input_ids)
    assert not warns("", plain)
    assert not warns("unbelievable", plain)  # output that an earlier call has collected
    for prompt in (plain[:-1], auto("Something else").input_ids, [auto.eos_token_id]):
        assert warns(text, prompt), prompt


def test_a_batch_is_refused(gpt2, model):
    session = gpt2.session("Hello")
    options = {"do_sample": True, "num_return_sequences": 2, "max_new_tokens": 2}
    with pytest.raises(ValueError, match="batch of 2"):
        model.generate(**session.model_inputs(), streamer=session.streamer(), **options)
    assert session.text == "Hello"


def test_chats_equal_transformers(name):
    auto = families.auto_tokenizer(name)
    tokenizer = families.load(name, "from_pretrained").tokenizer
    session, messages = tokenizer.session(add_special_tokens=False), []
    template = {} if auto.chat_template else {"chat_template": TEMPLATE}
    for turn in range(8):
        role = "assistant" if turn % 2 else "user"
        thought = "<think>\nLet me see.\n</think>\n\n" * (turn % 2)
        messages.append({"role": role, "content": f"{thought}Turn {turn}: naïve  東京"})
        options = template | {"add_generation_prompt": role == "user"}
        before = session.ids
        keep = session.apply_chat_template(messages, **options)
        assert session.ids == auto.apply_chat_template(messages, return_dict=False, **options)
        assert session[:keep] == before[:keep]
        assert keep == min(len(before), len(session)) or session[keep] != before[keep]


def test_the_template_survives_pickling():
    auto = AutoTokenizer.from_pretrained(families.GPT2, chat_template=TEMPLATE)
    session = pickle.loads(pickle.dumps(IncrementalSession(auto, add_special_tokens=False)))
    session.apply_chat_template(HELLO)
    assert session.text == "<|endoftext|>[user] Hello\n"


@pytest.mark.parametrize(
    ("message", "special", "messages", "options"),
    [
        ("add_special_tokens=False", True, HELLO, {"chat_template": TEMPLATE}),
        ("no chat template", False, HELLO, {}),
        ("not a batch", False, [HELLO, HELLO], {"chat_template": TEMPLATE}),
        ("truncation", False, HELLO, {"chat_template": TEMPLATE, "truncation": True}),
    ],
)
def test_chat_misuse_is_explained(gpt2, message, special, messages, options):
    session = gpt2.session("kept", add_special_tokens=special)
    with pytest.raises(ValueError, match=message):
        session.apply_chat_template(messages, **options)
    assert session.text == "kept"
