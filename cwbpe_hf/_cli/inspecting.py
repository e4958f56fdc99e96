"""Describes a tokenizer: its components, whether it is supported, and its tables."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from .._compile.fields import Section, brief, is_format_2, parse
from .._compile.model import model_type
from .._compile.normalizers import normalizer_type
from .._compile.pipeline import Pipeline
from .._compile.post_processors import post_processor_type
from .._compile.rank_table import is_rank_table
from .._core.bridge import read_words
from .._core.errors import InvalidTokenizerError, UnsupportedTokenizerError
from .._core.native import lib
from .._files.pipelines import load_pipeline
from .sources import load_definition, not_a_model

_EXAMPLES = 3
_COMPONENTS: dict[str, tuple[str, Callable[[Section], str]]] = {
    "normalizer": ("normalizers", normalizer_type),
    "piece_normalizer": ("", lambda component: component.get("type", str)),
    "pre_tokenizer": ("pretokenizers", lambda component: component.get("type", str)),
    "post_processor": ("processors", post_processor_type),
}


def _settings(component: Section, type_of: Callable[[Section], str]) -> str:
    """Returns a tokenizer's component as one line of the form `Type(setting=value, ...)`."""

    def show(value: Any) -> str:
        is_pattern = isinstance(value, dict) and value.keys() & {"Regex", "String"}
        return repr(next(iter(value.values()))) if is_pattern else brief(value)

    skipped = ("type", "vocab", "merges", "single", "pair", "special_tokens")
    fields = [f"{k}={show(v)}" for k, v in component.fields.items() if k not in skipped and v]
    return f"{type_of(component)}({', '.join(fields)})"


def _components(root: Section) -> Iterator[tuple[str, str]]:
    """Yields a (label, value) line for each component of a parsed tokenizer.json."""
    for name, (members, type_of) in _COMPONENTS.items():
        if name == "piece_normalizer" and not is_format_2(root):
            continue
        lines = [_settings(part, type_of) for part in root.components(name, members)]
        for line in lines or ["none"]:
            yield name.replace("piece_normalizer", "on each piece").replace("_", "-"), line
    yield "model", _settings(root.section("model"), model_type)
    yield "added tokens", f"{len(root.get('added_tokens', list, [])):,}"


def _tables(root: Section, pipeline: Pipeline) -> Iterator[tuple[str, str]]:
    """Yields (label, value) lines with statistics of the vocabulary and the compiled tables."""
    model, facts = root.section("model"), lib.cwbpe_model_describe(pipeline.model.pointer)
    tokens = {index: token for token, index in model.get("vocab", dict).items()}
    unreachable = [
        tokens[index]
        for index in read_words(lib.cwbpe_model_unreachable, pipeline.model)
        if index not in pipeline.added_tokens
    ]
    examples = f", such as {', '.join(map(brief, unreachable[:_EXAMPLES]))}" if unreachable else ""
    yield "vocabulary", f"{len(tokens):,} tokens, {len(model.get('merges', list)):,} merges"
    longest = f"the longest has {facts.longest_token} bytes or characters"
    yield "canonical", f"{facts.canonical_tokens:,} tokens that merges can make; {longest}"
    yield "improper", f"{facts.improper_tokens:,} tokens whose merges are listed out of order"
    yield "unreachable", f"{len(unreachable):,} tokens that merges never make{examples}"
    yield "tables", f"{facts.states:,} automaton states, {facts.intervals:,} intervals"
    yield "engine size", f"{facts.retained_bytes / 1e6:.1f} MB"


def describe(model: str) -> list[tuple[str, str]]:
    """Returns the (label, value) lines that `cwbpe-hf inspect` prints for a model.

    If the tokenizer is unsupported, a line gives the reason, and nothing is raised."""
    lines: list[tuple[str, str]] = []
    started = time.perf_counter()
    definition, tokenizer = load_definition(model)
    reading = time.perf_counter() - started
    chat = []
    if tokenizer:
        from .chat_format import describe_chat  # The other commands do without Jinja.

        chat = describe_chat(tokenizer)
    if tokenizer and is_rank_table(definition):
        size = f"{tokenizer._compiled.pipeline.vocabulary_size:,} tokens"
        return [("model", "tiktoken"), ("supported", "yes"), ("vocabulary", size), *chat]
    try:
        root = parse(definition)
        lines += _components(root)
        started = time.perf_counter()
        pipeline = load_pipeline(definition)
    except InvalidTokenizerError as error:
        raise not_a_model(model, error) from None
    except UnsupportedTokenizerError as error:
        return [*lines, ("supported", f"no: {error}")]
    load_time = f"{reading:.2f} s to read, {time.perf_counter() - started:.2f} s for the tables"
    return [*lines, ("supported", "yes"), *_tables(root, pipeline), ("load time", load_time), *chat]
