"""Our rendering equals that of transformers: its text, masks, errors and warnings."""

import collections
import copy
import dataclasses
import json
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.chats import TOOLS, calls, chat, episode, reply, user
from support.effort import rounds
from support.random_templates import random_template
from support.rendering import compare, sides
from support.templates import KINDS, MORE_REAL, REAL
from support.twins import Twins

from cwbpe_hf._templates.fast import fallbacks

MASKS = {"tokenize": True, "return_dict": True, "return_assistant_tokens_mask": True}
ODD = [None, True, 1, 1.0, -0.0, float("nan"), 10**30, "", ' é\n\U0001f30d"\\', [], {}, (1, 2)]
ODD += [{"items": 1, "get": [None], "b": {"role": "user"}, "a": 0}, [[{"type": "text"}]], "{}"]
KEYS = ["content", "name", "reasoning_content", "thinking", "reasoning", "tool_calls", "items"]


def edit(rng, messages):
    """Changes the history in place, as a harness may."""
    message, value = rng.choice(messages), copy.deepcopy(rng.choice(ODD))
    way = rng.randrange(5)
    if way == 0:
        message[rng.choice(KEYS)] = value
    elif way == 1:
        message[rng.choice(KEYS[:5])] = rng.choice([None, "<think>a</think> b", " so "])
    elif way == 2 and isinstance(message.get("content"), str):
        message["content"] = [{"type": "text", "text": message["content"]}]
    elif made := [call for each in messages for call in _calls_of(each)]:
        arguments = {"town": value, "more": [value]}
        rng.choice(made)["function"]["arguments"] = json.dumps(arguments) if way == 3 else arguments


def _calls_of(message):
    listed = message.get("tool_calls")
    return [call for call in listed if "function" in call] if type(listed) is list else []


@pytest.mark.parametrize("file", REAL + MORE_REAL, ids=lambda file: file.stem)
def test_a_real_template(file):
    template, rng = file.read_text(encoding="utf-8"), random.Random(file.stem)
    for whole, options in [
        (chat(), {}),
        (chat(reasoning_content="hm")[1:], {"enable_thinking": False}),
        (episode("weather"), {"tools": TOOLS}),
        (episode("weather", "altitude", as_json=True, content=None), {"tools": TOOLS}),
    ]:
        options["add_generation_prompt"] = True
        assert compare(template, whole, **options) != "theirs"
        assert compare(template, [*whole, reply("So ")], continue_final_message=True) != "theirs"
        compare(template, whole, **MASKS | options)
        messages = []
        for message in whole[: rounds(12)]:
            messages.append(message)
            compare(template, messages, **options)
        for _ in range(rounds(8)):
            edit(rng, whole)
            compare(template, whole, **options)


def test_random_templates():
    messages = [user(" Hello "), *calls(1, "weather", content=None), reply("e", thinking="hm")]
    options = {"tools": TOOLS[:1], "extra": {"role": "e", "items": [1], "n": None}}
    results = collections.Counter()
    for seed in range(rounds(800)):
        template = random_template(random.Random(seed))
        results[compare(template, messages, **options)] += 1
        # The address of an object differs from call to call, and so would its ids.
        if (
            "generation" in template
            and "0x" not in _text_or_nothing(template, messages, options).lower()
        ):
            compare(template, messages, **MASKS | options)
    assert results["ours"] > 4 * results["theirs"]
    assert results["ours"] > results.total() / 3


def _text_or_nothing(template, messages, options):
    try:
        return sides()[0].apply_chat_template(
            copy.deepcopy(messages), chat_template=template, tokenize=False, **options
        )
    except Exception:
        return ""


REFUSED = [
    "{{ messages.append(1) }}",
    "{{ messages[0].pop('role') }}",
    "{{ messages[0]['update']({'a': 1}) }}",
    "{{ messages[0].clear() }}",
    "{{ messages[0].__class__.__mro__ }}",
    "{{ messages[0]['__class__']['__mro__'] }}",
    "{{ messages[0].get.__self__.x }}",
    "{{ messages[0].content.__class__() }}",
    "{{ '{0.__class__.__mro__}'.format(messages) }}",
    "{{ '{a.__class__.__mro__}'.format_map({'a': 1}) }}",
    "{{ ('{0.__class__.__mro__}' | attr('format'))(messages) }}",
    "{% set ns = namespace(f='{0.__class__.x}'.format) %}{{ ns.f(1) }}",
    "{% set ns = namespace() %}{{ ns.__dict__.x }}",
    "{% set ns = namespace() %}{{ ns.__class__.x }}",
    "{{ namespace.__globals__.x }}",
    "{{ raise_exception.__globals__.x }}",
    "{{ cycler.__init__.__globals__ }}",
    "{% macro f() %}{% endmacro %}{{ f.__globals__.x }}",
    "{% for m in messages %}{{ loop._iterator.x }}{% endfor %}",
    "{{ (messages | map('string')).gi_frame.f_globals }}",
    "{{ range(10 ** 6) | length }}",
    "{% for m in messages %}{% set m.role = 1 %}{% endfor %}",
    "{% for m in messages %}{% set loop = 1 %}{% endfor %}",
    "{% include 'other' %}",
    "{% macro f(n) %}{{ f(n - 1) if n }}{% endmacro %}{{ f(450) }}",
    "{{ raise_exception('no') }}",
    "{{ messages | unknown }}",
    "{{ namespace(a=1, a=2) }}",
    "{% if %}",
]


@pytest.mark.parametrize("template", REFUSED)
def test_what_the_sandbox_refuses(template):
    assert compare(template, [user("Hi")]) == "error"


@pytest.mark.parametrize(
    "template",
    [
        "{{ dict.update(messages[0], a=1) }}{{ messages }}",
        "{% set m = messages[0] %}{% set m.role %}x{% endset %}{{ messages }}",
        "{{ messages[0].parts | indent }}",
        "{{ namespace(_a=1) }}{{ namespace }}{{ dict }}",
        "{{ messages[0] is sameas messages[1] }}{{ messages[0].parts is sameas tools }}",
        "{{ missing is sameas absent }}",
        "{% macro f() %}{{ varargs }}{{ kwargs }}{% endmacro %}{{ f(1, a=2) }}{{ f }}{{ f.name }}",
        "{% macro f() %}{{ caller() }}{% endmacro %}{% call f() %}x{% endcall %}",
        "{% autoescape true %}{{ '<' ~ messages[0].role }}{% endautoescape %}",
        "{% for x in [[1, [2]]] recursive %}{{ loop(x) if x is iterable else x }}{% endfor %}",
        "{% set ns = namespace() %}{% for a in 'ab' %}{% for b in 'abc' if b != a %}"
        "{% set ns.kept = loop %}{% break %}{% endfor %}{% endfor %}{{ ns.kept | list }}",
        "{% set range = 'a' %}{{ range }}{% set dict = {'a': 1} %}{{ dict.a }}",
        "{% for a in 'a' %}{{ dict(**{'_loop_vars': 1}) }}{% endfor %}",
        "{{ (0 - 2) ** messages | length }}{{ 1e999 }}",
        "{% set ns = namespace(\ufb01=1) %}{{ ns }}",
    ],
)
def test_corners_of_jinja(template):
    message = user("Hi") | {"parts": [{"a": 1}]}
    compare(template, [message, message], tools=message["parts"])


@dataclasses.dataclass
class Message:
    role: str
    content: str


def weather(town: str):
    """Gives the weather.

    Args:
        town: Its name.
    """


def nested(depth):
    return [nested(depth - 1)] if depth else []


@pytest.mark.parametrize(
    ("messages", "options"),
    [
        ([Message("user", "Hi")], {}),
        ([collections.OrderedDict(user("Hi"))], {}),
        ([user("Hi") | {1: 2}], {}),
        ([user(b"Hi")], {}),
        ([user(nested(100))], {}),
        ((user("Hi"),), {}),
        ([], {}),
        (["Hi"], {}),
        ([user("Hi")], {"tools": [weather]}),
        ([user("Hi")], {"tools": tuple(TOOLS)}),
        ([user("Hi")], {"tools": ["weather"]}),
        ([user("Hi")], {"documents": ["text"]}),
        ([user("Hi")], {"conversations": 1}),
        ([user("Hi")], {"namespace": 1}),
        ([user("Hi")], {"continue_final_message": "role"}),
        ([user(None)], {"continue_final_message": True}),
        ([user("Hi")], {"continue_final_message": True, "add_generation_prompt": True}),
    ],
)
def test_what_is_unusual_goes_to_transformers(messages, options):
    template = "{{ [messages, tools, documents, namespace is number] }}{# content role #}"
    assert compare(template, messages, **options) != "ours"


def test_a_message_that_holds_itself():
    message = user("Hi")
    message["self"] = message
    assert compare("{{ messages[0].content }}", [message]) != "ours"


GENERATING = (
    "{% for m in messages %}{{ m.role }}:{% if m.role == 'assistant' %}"
    "{% generation %}{{ m.content }}{% endgeneration %}{% generation %}{% endgeneration %}"
    "{% else %}{{ m.content }}{% endif %}<|end|>{% endfor %}"
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        MASKS,
        MASKS | {"padding": True, "return_tensors": "np"},
        MASKS | {"truncation": True, "max_length": 40},
        MASKS | {"tokenize": False},
        MASKS | {"continue_final_message": True},
        {"tokenize": False},
        {"tokenize": False, "return_dict": True},
        {"return_dict": False, "tokenizer_kwargs": {"split_special_tokens": True}},
        {"sanitize_control_tokens": True},
    ],
    ids=str,
)
def test_a_patched_tokenizer_takes_every_option(options):
    twins, before = Twins(copy.deepcopy(sides()[0])), fallbacks.total()
    twins.change(lambda hf: hf.add_special_tokens({"pad_token": "<|end|>"}))
    twins.change(lambda hf: setattr(hf, "chat_template", {"default": GENERATING, "tool_use": "t"}))
    for messages in (chat(), [chat(), [user("<|end|>")]]):
        twins.check(lambda hf: hf.apply_chat_template(messages, **options))  # noqa: B023
        twins.check(lambda hf: hf.apply_chat_template(conversation=messages, tools=[], **options))  # noqa: B023
    twins.check(lambda hf: hf.apply_chat_template(chat(), TOOLS, **options))
    assert fallbacks.total() == before


def test_threads():
    stock, patched, _ = sides()
    options = {"chat_template": KINDS["drops earlier reasoning"].template, "tokenize": False}
    shared = episode("weather")

    def work(number):
        for turn in range(30):
            messages = [*shared, user(str(number)) | {f"key{turn % 5}": turn}]
            expected = stock.apply_chat_template(messages, **options)
            assert patched.apply_chat_template(messages, **options) == expected

    interval, before = sys.getswitchinterval(), fallbacks.total()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert fallbacks.total() == before
