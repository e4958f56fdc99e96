"""generate() and chat templates."""

import pickle

import pytest
import torch
from support import families
from transformers import AutoModelForCausalLM, AutoTokenizer

from cwbpe_hf import IncrementalSession

TEMPLATE = "{{ bos_token }}{% for m in messages %}[{{ m.role }}] {{ m.content }}\n{% endfor %}"
HELLO = [{"role": "user", "content": "Hello"}]


@pytest.fixture(scope="module")
def model():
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
    assert session.model_inputs().input_ids.dtype == torch.int64
    assert session.model_inputs("np").input_ids.tolist() == [session.ids]


def test_a_batch_is_refused(gpt2, model):
    session = gpt2.session("Hello")
    options = {"do_sample": True, "num_return_sequences": 2, "max_new_tokens": 2}
    with pytest.raises(ValueError, match="batch of 2"):
        model.generate(**session.model_inputs(), streamer=session.streamer(), **options)
    assert session.text == "Hello"


@pytest.mark.parametrize("name", families.SOURCES)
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
