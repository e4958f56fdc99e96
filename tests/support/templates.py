"""Chat templates of our own. Each has some of the habits that real ones have."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cwbpe_hf import IncrementalTokenizer

from .chats import chat_tokenizer, tokens_in


def _files_in(variable):
    folder = os.environ.get(variable)
    return sorted(Path(folder).absolute().glob("*.jinja")) if folder else []


# Real templates are not ours to keep, so they are tested only where their folders are named.
REAL = _files_in("CWBPE_TEST_TEMPLATES")
MORE_REAL = _files_in("CWBPE_TEST_MORE_TEMPLATES")

_CALLS = (
    "{% for c in m.tool_calls or [] %}<call>{{ c.function.name }}"
    " {{ c.function.arguments | tojson }}</call>{% endfor %}"
)
_TOOLS = "{% for tool in tools or [] %}{{ tool.function.name }};{% endfor %}"


class Kind(NamedTuple):
    template: str
    stops: tuple[str, ...] = ("<|end|>",)
    rewrites: bool = False
    calls: dict = {}  # noqa: RUF012


def _each(body, prompt="<|turn|>assistant\n", before=""):
    loop = "{% for m in messages %}" + body + "{% endfor %}"
    return before + _TOOLS + loop + "{% if add_generation_prompt %}" + prompt + "{% endif %}"


_TURN = "<|turn|>{{ m.role }}\n{{ m.content or '' }}" + _CALLS
KINDS = {
    "plain": Kind(_each(_TURN + "<|end|>\n", before="{{ bos_token }}")),
    "numbers its turns": Kind(
        _each(
            "<|turn|>{{ loop.index }} {{ m.role }}\n{{ m.content }}" + _CALLS + "<|end|>\n",
            prompt="<|turn|>{{ messages | length + 1 }} assistant\n",
        )
    ),
    "drops earlier reasoning": Kind(
        _each(
            "<|turn|>{{ m.role }}\n{% if m.role == 'assistant' and"
            " not messages[loop.index:] | selectattr('role', 'eq', 'user') | list %}"
            "<think>{{ m.reasoning_content }}</think>{% endif %}{{ m.content }}"
            + _CALLS
            + "<|end|>\n",
            prompt="<|turn|>assistant\n<think>",
        ),
        rewrites=True,
    ),
    "has a stop token for each purpose": Kind(
        _each(
            "{% if m.tool_calls %}<|turn|>assistant<|to|>{{ m.tool_calls[0].function.name }}"
            "<|text|>{{ m.tool_calls[0].function.arguments | tojson }}<|ask|>"
            "{% set ns.name = m.tool_calls[0].function.name %}"
            "{% else %}<|turn|>{{ ns.name if m.role == 'tool' else m.role }}<|text|>{{ m.content }}"
            "{{ '<|done|>' if loop.last and not add_generation_prompt else '<|end|>' }}{% endif %}",
            prompt="<|turn|>assistant",
            before="{% set ns = namespace() %}",
        ),
        stops=("<|end|>", "<|ask|>"),
    ),
    "stops on the next role": Kind(
        _each("<|{{ m.role }}|>{{ m.content }}" + _CALLS, prompt="<|assistant|>"),
        stops=("<|user|>", "<|tool|>"),
    ),
    "always prompts": Kind(
        "{% for m in messages %}" + _TURN + "<|end|>{% endfor %}<|turn|>assistant\n"
    ),
    "closes with two tokens": Kind(
        _each(_TURN + "{% if not m.tool_calls %}{{ '\n' }}</text>{% endif %}<|end|>")
    ),
    "ends the text too": Kind(
        _each(_TURN + "<|end|>") + "{% if not add_generation_prompt %}{{ eos_token }}{% endif %}"
    ),
    "joins arguments and looks calls up": Kind(
        _each(
            "{% if m.tool_calls and not m.content %}<|turn|>assistant\n{% for c in m.tool_calls %}"
            "<call>{{ c.function.name + c.function.arguments }} #{{ c.id }}</call>{% endfor %}"
            "{% else %}<|turn|>{{ m.role }}\n{% for a in messages if m.role == 'tool' %}"
            "{% for c in a.tool_calls or [] if c.id == m.tool_call_id %}{{ c.function.name }}="
            "{% endfor %}{% endfor %}{{ m.content }}{% endif %}<|end|>\n"
        ),
        calls={"as_json": True},
    ),
}
_OTHER_TOKENS = ("<|user|>", "<|tool|>", "<|system|>", "<|pad|>")
_PLAIN_TOKENS = ("<call>", "</call>", "<think>", "</think>")


def tokenizer_with(template, **options):
    special = sorted({*tokens_in(template), *_OTHER_TOKENS} - {*_PLAIN_TOKENS})
    return chat_tokenizer(template, special, _PLAIN_TOKENS, **options)


@cache
def pair(kind="plain"):
    """Hugging Face's tokenizer with that template, and ours."""
    hf = tokenizer_with(KINDS[kind].template)
    return hf, IncrementalTokenizer.from_tokenizer(hf)
