"""Replaces the *last step* of a transformers tokenizer: the method that passes texts to the backend
and builds a `BatchEncoding` from what comes back.
"""

from __future__ import annotations

import inspect
from typing import Any

from transformers import BatchEncoding
from transformers.tokenization_utils_base import PaddingStrategy, TruncationStrategy

from ..backend.compiled import CompiledBackend
from ..backend.leftover_settings import leave_settings
from ..backend.prefix_cache import PrefixCache
from ..rows.settings import NotOurs, Settings, Wanted, padding_of, truncation_of
from . import tensors
from .batch import Batch
from .columns import build_columns
from .samples import is_batch, texts_of
from .word_batch import WordBatch


def new_batch(
    compiled: CompiledBackend,
    cache: PrefixCache,
    text: Any,
    text_pair: Any,
    is_split_into_words: bool,
    settings: Settings,
) -> Batch:
    """Returns the `Batch` that encodes a call's texts, or raises `NotOurs` for unusual input."""
    texts, sequences = texts_of(text, text_pair, is_split_into_words)
    kind = WordBatch if is_split_into_words else Batch
    return kind(compiled, cache, texts, sequences, settings)


def answer(
    hf: Any,
    compiled: CompiledBackend,
    cache: PrefixCache,
    /,
    text: Any,
    text_pair: Any = None,
    add_special_tokens: Any = True,
    padding_strategy: Any = PaddingStrategy.DO_NOT_PAD,
    truncation_strategy: Any = TruncationStrategy.DO_NOT_TRUNCATE,
    max_length: Any = None,
    stride: Any = 0,
    is_split_into_words: Any = False,
    pad_to_multiple_of: Any = None,
    padding_side: Any = None,
    return_tensors: Any = None,
    return_token_type_ids: Any = None,
    return_attention_mask: Any = None,
    return_overflowing_tokens: Any = False,
    return_special_tokens_mask: Any = False,
    return_offsets_mapping: Any = False,
    return_length: Any = False,
    verbose: Any = True,
    split_special_tokens: Any = None,
    **unknown: Any,
) -> Any:
    """Returns the `BatchEncoding` that transformers' `_encode_plus` gives for the same arguments.

    Raises `NotOurs` if Hugging Face must answer the call.
    """
    split = hf.split_special_tokens if split_special_tokens is None else split_special_tokens
    if (
        type(is_split_into_words) is not bool
        or type(add_special_tokens) is not bool
        or type(split) is not bool
        # An unknown option is set, such as `sanitize_control_tokens` or one of a later version.
        or (unknown and any(value is not None and value is not False for value in unknown.values()))
    ):
        raise NotOurs
    settings = Settings(
        add_special_tokens,
        split,
        truncation_of(hf, truncation_strategy, max_length, stride),
        padding_of(hf, padding_strategy, max_length, pad_to_multiple_of, padding_side),
    )
    names = hf.model_input_names
    wanted = Wanted(
        "token_type_ids" in names if return_token_type_ids is None else return_token_type_ids,
        "attention_mask" in names if return_attention_mask is None else return_attention_mask,
        return_special_tokens_mask,
        return_offsets_mapping,
        return_length,
        return_overflowing_tokens,
    )
    batch = new_batch(compiled, cache, text, text_pair, is_split_into_words, settings)
    columns, encodings = build_columns(batch, wanted)
    leave_settings(hf.backend_tokenizer, settings)
    for ids in columns["input_ids"]:
        hf._eventual_warn_about_too_long_sequence(ids, max_length, verbose)

    result = BatchEncoding(None, encodings, n_sequences=batch.plan.layout.first_frame.n_sequences)
    result.data = columns
    if return_tensors is not None:
        return tensors.convert(result, return_tensors)
    if not (return_overflowing_tokens or is_batch(text, is_split_into_words)):
        for key, column in columns.items():
            if isinstance(column[0], list):
                columns[key] = column[0]
    return result


ARGUMENTS = list(inspect.signature(answer).parameters)[3:-1]


def answer_in_4(
    hf: Any,
    compiled: CompiledBackend,
    cache: PrefixCache,
    /,
    batch_text_or_text_pairs: Any,
    *args: Any,
    **options: Any,
) -> Any:
    """Returns the `BatchEncoding` that `_batch_encode_plus` of transformers 4 would give.

    That method takes only batches, and no option that it does not know. Raises `NotOurs` if Hugging
    Face must answer the call.
    """
    batch, split = batch_text_or_text_pairs, options.setdefault("split_special_tokens", False)
    if args or split is None or options.keys() - ARGUMENTS[2:] or type(batch) not in (list, tuple):
        raise NotOurs
    if not is_batch(batch, options.get("is_split_into_words", False)):
        raise NotOurs
    return answer(hf, compiled, cache, batch, **options)
