"""What follows a turn can depend on any earlier message."""

import random

import pytest
from support.chats import ATTACK, TOOLS, calls, encode, hf_ids, needs_sanitizing, play, reply, user
from support.effort import rounds
from support.templates import KINDS, tokenizer_with

from cwbpe_hf import IncrementalTokenizer, Trajectory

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


def check(template, seed=0, **kwargs):
    hf, messages = tokenizer_with(template), long_episode(random.Random(seed))
    play(hf, IncrementalTokenizer.from_tokenizer(hf), messages, ["<|end|>"], tools=TOOLS, **kwargs)


@pytest.mark.parametrize("part", NEARBY + FAR)
def test_what_looks_at_other_messages_is_exact(part):
    check(template_with(part))


@pytest.mark.parametrize(
    "end", ["{{ total }}", "{% for m in rest %}{{ m.role[0] }}{% endfor %}", "{{ count() }}"]
)
def test_what_follows_the_messages_is_exact(end):
    check(template_with("", end))


def test_what_differs_only_before_the_turns_text_is_exact():
    part = "{% if m.role == 'assistant' %}{{ loop.index }}{% endif %}"
    check(template_with(part))


# As Qwen's: it looks back for the last question, and writes the turns after that in another way.
SEARCHING = (
    "{% set seen = namespace(n=0) %}{% macro text(m) %}{% if m.name == 'counted' %}"
    "{% set seen.n = seen.n + 1 %}{{ seen.n }}{% elif m.name == 'bad' %}"
    "{{ raise_exception('bad') }}{% endif %}{{ m.content or '' }}{% endmacro %}"
    "{% set last = namespace(going=true, at=0) %}{% for m in messages[::-1] %}"
    "{% set at = messages | length - loop.index %}{% if last.going and m.role == 'user' %}"
    "{% if text(m) != 'aside' %}{% set last.going = false %}{% set last.at = at %}{% endif %}"
    "{% endif %}{% endfor %}{% if last.going %}{{ raise_exception('no question') }}{% endif %}"
) + KINDS["plain"].template.replace(
    "{{ m.content or '' }}",
    "{% set own = text(m) %}{% if m.role != 'assistant' %}{{ own }}{% else %}"
    "{% if loop.index0 > last.at %}{{ own | string }}{% else %}{{ own }}{% endif %}{% endif %}",
)


def follow(template, messages_of_turn, turns=30):
    """Each gap must be the end of what transformers gives the whole history."""
    hf, history = tokenizer_with(template), [user("Go")]
    trajectory = Trajectory(hf, history)
    for turn in range(turns):
        added = messages_of_turn(turn)
        history += [calls(1, "weather")[0] if added[0]["role"] == "tool" else reply("So"), *added]
        trajectory.append_sampled(encode(hf, "a<|end|>"))
        gap = trajectory[trajectory.append_messages(added) :]
        assert hf_ids(hf, history)[-len(gap) - 1 :] == [*encode(hf, "<|end|>"), *gap], turn


RESULT = calls(1, "weather")[1:]


@pytest.mark.parametrize("added", [[user("On")], RESULT, [user("aside")]], ids=str)
def test_a_search_for_the_last_question_is_exact(added):
    follow(SEARCHING, lambda turn: added)


def test_a_macro_that_counts_is_exact():
    follow(SEARCHING, lambda turn: [user("On") | {"name": "counted" if turn % 11 == 2 else "x"}])


def test_branches_that_differ_after_the_turns_text_are_exact():
    template = SEARCHING.replace("{% if loop.index0 > last.at %}", "{% if loop.index0 > 30 %}")
    hf = tokenizer_with(template.replace("{{ own | string }}", "{{ own }}<|end|>!"))
    trajectory = Trajectory(hf, [user("Go")])
    for turn in range(20):
        trajectory.append_sampled(encode(hf, "a"))
        gap = hf.decode(trajectory[trajectory.append_messages([user("On")]) :])
        assert gap.startswith("<|end|>!") == (turn >= 15), turn


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("text(m) != 'aside'", "text(m) != 'aside' and messages | length < 40"),
        ("text(m) != 'aside'", "text(m) != 'aside' and loop.index * 2 < 80"),
        (
            "m.role == 'user' %}{% if text",
            "m.role == 'user' and at > messages | length - 40 %}{% if text",
        ),
        (
            "{% if last.going %}",
            "{% set last.going = messages | length is eq 41 %}{% if last.going %}",
        ),
    ],
)
def test_a_search_that_fails_only_in_the_whole_history_is_not_missed(old, new):
    assert old in SEARCHING
    template = SEARCHING.replace(old, new)
    with pytest.raises(ValueError, match="the chat template raised: no question"):
        follow(template, lambda turn: RESULT)


def test_a_refusal_that_a_message_in_the_middle_comes_to_cause_is_not_missed():
    template = (
        "{% macro size(m) %}{% if m.name == 'odd' %}{{ messages | length }}"
        "{% elif m.name == 'bad' %}{{ raise_exception('bad') }}{% endif %}{% endmacro %}"
    ) + KINDS["plain"].template.replace(
        "<|turn|>{{", "{{ raise_exception('full') if size(m) == '41' }}<|turn|>{{"
    )
    with pytest.raises(ValueError, match="the chat template raised: full"):
        follow(template, lambda turn: [user("On") | {"name": "odd" if turn == 3 else "x"}])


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
def test_a_long_history_is_sanitized_too():
    hf, history = tokenizer_with(KINDS["plain"].template), [user("Go")]
    trajectory = Trajectory(hf, history, sanitize_control_tokens=True)
    for _ in range(10):
        history += [{"role": "assistant", "content": "a"}, user(ATTACK)]
        trajectory.append_sampled(encode(hf, "a"))
        trajectory.append_messages(history[-1:])
    assert trajectory.ids == hf_ids(hf, history, sanitize_control_tokens=True)
