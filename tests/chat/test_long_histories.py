"""The middle of a history is left out of a rendering only where it cannot matter."""

import random

import pytest
from support.chats import ATTACK, TOOLS, calls, encode, hf_ids, needs_sanitizing, play, reply, user
from support.effort import rounds
from support.templates import KINDS, tokenizer_with

from cwbpe_hf import IncrementalTokenizer, Trajectory
from cwbpe_hf._hugging_face.rendering import ChatRenderer

START = (
    "{% set ns = namespace(n=0, last=0) %}{% set turn = cycler(*'abcde') %}"
    "{% set sep = joiner() %}{% set letters = ('abcdefghij' * 20) | map('upper') %}"
    "{% macro count() %}{{ messages | length }}{% endmacro %}"
    "{% macro later() %}{{ inner() }}{% endmacro %}{% macro inner() %}{{ total }}{% endmacro %}"
    "{% macro tick(by=ns) %}{% set by.n = by.n + 1 %}{{ by.n }}{% endmacro %}"
    "{% macro shout(text) %}{{ text | upper }}{% endmacro %}{% set total = messages | length %}"
    "{% set boxed = [range(999) | map('string')] | list %}"
    "{% macro check(n) %}{{ raise_exception('full') if n == 41 }}{% endmacro %}"
    "{% set rest = messages[1:] %}{% set all = messages %}"
)
NEARBY = [
    "{{ messages[0].content }}",
    "{{ rest[1].role if rest[1] }}",
    "{{ messages[loop.index0 - 1].role }}",
    "{% set at = loop.index0 - 2 %}{{ all[at - 1].role if at > 1 }}",
    "{{ loop.last }}{{ loop.first }}",
    "{{ loop.previtem.role if not loop.first }}",
    "{{ shout(m.role) }}",
    "{% for c in m.role %}{{ loop.index }}{% endfor %}",
    "{% if messages | length > 2 %}+{% endif %}",
    "{% set role %}{{ m.role }}{% endset %}{{ role }}",
]
FAR = [
    "{{ loop.index }}",
    "{{ loop.length }}",
    "{{ loop['index0'] }}",
    "{{ loop.cycle(*'abcde') }}",
    "{{ loop.index0 % 5 }}",
    "{{ loop.index0 > 22 }}",
    "{{ 22 < loop.index0 }}",
    "{% if rest | length > 25 %}+{% endif %}",
    "{{ messages[14].role if messages[14] }}",
    "{{ messages[loop.index0 - 13].role if loop.index0 > 13 }}",
    "{{ messages[-14].role if messages[-14] }}",
    "{{ messages[loop.index0 // 2].role }}",
    "{{ all | selectattr('role', 'eq', 'tool') | list | length }}",
    "{% for other in messages %}{{ other.role[0] }}{% endfor %}",
    "{% for other in messages[:loop.index] %}.{% endfor %}",
    "{% set ns.n = ns.n + 1 %}{{ ns.n }}",
    "{{ turn.next() }}",
    "{{ letters | first }}",
    "{{ boxed[0] | first }}",
    "{{ count() }}",
    "{{ later() }}",
    "{{ tick() }}",
    "{% set x = 'a' %}{% if loop.index is divisibleby 5 %}{% set x = 'b' %}{% endif %}{{ x }}",
    "{% set x, y = loop.index, 0 %}{{ x }}",
    "{% set x %}{{ loop.index }}{% endset %}{{ x }}",
    "{% with x = loop.index %}{{ x }}{% endwith %}",
    "{% filter upper %}{{ total }}{% endfilter %}",
    "{% set outer = loop %}{% for _ in 'a' %}{{ outer.index }}{% endfor %}",
    "{% for _ in 'ab' %}{% if total > 25 %}{% continue %}{% endif %}.{% endfor %}",
    "{% for _ in 'ab' if total is odd %}.{% else %}{{ total }}{% endfor %}",
]


def template_with(before, end=""):
    """`before` opens each message, and so is in every gap."""
    return START + KINDS["plain"].template.replace("<|turn|>{{", "<|turn|>" + before + "{{") + end


def long_episode(rng):
    messages = [user("Go")]
    for number in range(16):
        names = rng.choices(["weather", "altitude"], k=rng.randint(0, 2))
        messages += calls(number % 9, *names) if names else [reply("So"), user(f"On {number}")]
    return messages


@pytest.fixture
def lengths(monkeypatch):
    """How many messages each of a trajectory's renderings had."""
    seen, render = [], ChatRenderer.render_as_asked

    def counted(self, messages, kwargs):
        seen.append(len(messages))
        return render(self, messages, kwargs)

    monkeypatch.setattr(ChatRenderer, "render_as_asked", counted)
    return seen


def check(template, seed=0, **kwargs):
    hf, messages = tokenizer_with(template), long_episode(random.Random(seed))
    play(hf, IncrementalTokenizer.from_tokenizer(hf), messages, ["<|end|>"], tools=TOOLS, **kwargs)
    return len(messages)


@pytest.mark.parametrize("part", NEARBY)
def test_what_looks_only_nearby_gets_a_short_history(part, lengths):
    assert check(template_with(part)) > lengths[-1]


@pytest.mark.parametrize("part", FAR)
def test_what_looks_far_is_exact(part):
    check(template_with(part))


@pytest.mark.parametrize(
    "end", ["{{ total }}", "{% for m in rest %}{{ m.role[0] }}{% endfor %}", "{{ count() }}"]
)
def test_what_follows_the_messages_is_exact(end):
    check(template_with("", end))


def test_what_differs_only_before_the_turns_text_gets_a_short_history(lengths):
    part = "{% if m.role == 'assistant' %}{{ loop.index }}{% endif %}"
    assert check(template_with(part)) > lengths[-1]


@pytest.mark.exhaustive
def test_random_mixes_of_them():
    for seed in range(rounds(30)):
        rng = random.Random(seed)
        parts = [
            f"{{% if m.role == {rng.choice(['user', 'tool', 'assistant'])!r} %}}{part}{{% endif %}}"
            for part in rng.sample(NEARBY, 2) + rng.sample(FAR, rng.randint(0, 2))
        ]
        print(seed, parts)
        check(template_with("".join(parts)), seed)


@pytest.mark.parametrize(
    "part",
    [
        "{{ raise_exception('full') if loop.index % 41 == 0 }}",
        "{{ raise_exception('full') if loop.revindex > 40 }}",
        "{% set _ = check(total) %}",
    ],
)
def test_a_refusal_of_the_whole_history_is_not_missed(part):
    hf = tokenizer_with(template_with(part))
    trajectory = Trajectory(hf, [user("Go")])
    for _ in range(19):
        trajectory.append_sampled(encode(hf, "a"))
        trajectory.append_messages([user("On")])
    trajectory.append_sampled(encode(hf, "a"))
    with pytest.raises(ValueError, match="full"):
        trajectory.append_messages([user("On")])


@needs_sanitizing
def test_a_short_history_is_sanitized_too(lengths):
    hf, history = tokenizer_with(KINDS["plain"].template), [user("Go")]
    trajectory = Trajectory(hf, history, sanitize_control_tokens=True)
    for _ in range(10):
        history += [{"role": "assistant", "content": "a"}, user(ATTACK)]
        trajectory.append_sampled(encode(hf, "a"))
        trajectory.append_messages(history[-1:])
    assert trajectory.ids == hf_ids(hf, history, sanitize_control_tokens=True)
    assert lengths[-1] < 12
