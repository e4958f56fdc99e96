"""Compares a few unpatched calls with patched ones, on a tiny stand-in for the tokenizer.

A patched tokenizer skips code of transformers that can change in any release, under the same names.
The stand-in has a token for each byte, so any change to a text shows in its ids.
"""

from __future__ import annotations

from typing import Any

import transformers
from tokenizers import Tokenizer, models, pre_tokenizers, processors
from transformers import BatchEncoding, PreTrainedTokenizerFast

from ..backend.changes import Watch
from ..backend.compiled import CompiledBackend
from ..backend.prefix_cache import PrefixCache
from ..backend.setters import WATCH
from ..calls.answer import new_batch
from ..calls.columns import build_columns
from ..rows.settings import Settings, Wanted

_TEXT, _OTHER = " \ufeffAb\t\xc9e\u0301 \ufb01\r\n\0<s> \u2019z  \n", "\nQ? "
_WORDS = ["A", _OTHER, "", " z "]
_COLUMNS = ("token_type_ids", "attention_mask", "special_tokens_mask", "offsets_mapping", "length")
_EVERY_COLUMN = {f"return_{name}": True for name in _COLUMNS}
_TRUNCATED = {"truncation": True, "max_length": 24, "stride": 2}
_OVERFLOWING = _TRUNCATED | {"return_overflowing_tokens": True, "padding": "max_length"}
# The trial's calls, by the name that its message uses. A second `encode` can take the fast path.
_CALLS: dict[str, Any] = {
    "one text": lambda hf: [hf(_TEXT), hf(""), hf(_TEXT, "")],
    "a pair": lambda hf: [hf(_TEXT, _OTHER, **_EVERY_COLUMN), hf([(_OTHER, _TEXT)])],
    "padding": lambda hf: [hf([_TEXT, ""], padding=True, pad_to_multiple_of=8, **_EVERY_COLUMN)],
    "words that are already split": lambda hf: [
        hf(_WORDS, is_split_into_words=True),
        hf([_WORDS], [_WORDS[::-1]], is_split_into_words=True, **_EVERY_COLUMN),
    ],
    "tensors": lambda hf: [hf(_TEXT, return_tensors="np")],
    "truncation": lambda hf: [hf(_TEXT, **_TRUNCATED), hf([_TEXT], [_OTHER], **_OVERFLOWING)],
    "special tokens": lambda hf: [hf(_TEXT, add_special_tokens=False, split_special_tokens=True)],
    "a text over model_max_length": lambda hf: [hf.encode(_TEXT * 9, verbose=False)],
    "encode and tokenize": lambda hf: [hf.encode(_TEXT), hf.encode(_TEXT), hf.tokenize(_TEXT)],
}


def _stand_in(hf: Any) -> Any:
    """Returns a tiny byte-level `PreTrainedTokenizerFast` with the simple settings of `hf`.

    Those are the bool, number and string attributes of `hf` and of its classes.
    """
    alphabet = sorted(pre_tokenizers.ByteLevel.alphabet())
    backend = Tokenizer(models.BPE({char: id for id, char in enumerate(alphabet)}, []))
    backend.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    backend.add_special_tokens(["<s>"])
    backend.post_processor = processors.BertProcessing(("<s>", 256), ("<s>", 256))
    stand_in = PreTrainedTokenizerFast(tokenizer_object=backend, pad_token="<s>")
    for holder in (*reversed(type(hf).__mro__), hf):
        for name, value in vars(holder).items():
            if type(value) in (bool, int, float, str) and not name.startswith("__"):
                vars(stand_in)[name] = value
    stand_in.model_max_length = 100
    return stand_in


def _encode_without_threads(backend: Any, compiled: CompiledBackend) -> None:
    """Replaces the backend's `encode_batch` with one that uses our core and starts no Rust threads.

    The real method would start the threads of `tokenizers`, which a program that forks later does
    not expect. The trial tests only the Python code around that method, so our core can stand in.
    """

    def encode_batch(samples: Any, add_special_tokens: bool, is_pretokenized: bool) -> list[Any]:
        split, cut, padding = backend.encode_special_tokens, backend.truncation, backend.padding
        settings = Settings(add_special_tokens, split, cut, padding)
        batch = new_batch(compiled, PrefixCache(0), samples, None, is_pretokenized, settings)
        return build_columns(batch, Wanted())[1]

    backend.encode_batch = encode_batch


def _described(result: Any) -> object:
    """Returns the type and contents of a call's result, in a form that can be compared."""
    if not isinstance(result, BatchEncoding):
        return type(result), result
    columns = [(key, repr(column)) for key, column in result.items()]
    rows = [encoding.tokens for encoding in result.encodings or ()]
    return type(result), sorted(vars(result)), result.n_sequences, columns, rows


def _outcome(call: Any, hf: Any) -> object:
    """Returns the results of `call(hf)` and the settings it left, or its error, for comparison."""
    backend = hf.backend_tokenizer
    try:
        return list(map(_described, call(hf))), backend.truncation, backend.padding
    except Exception as error:  # Code that a program has put before the last step runs in both.
        return repr(error)


def objection_from_trial(hf: Any, patched_class: type) -> str:
    """Tries patched and unpatched calls, and returns a message on how they differ, or "".

    The calls run on tiny stand-in tokenizers, so `hf` is only read.
    """
    stock, patched, watch = _stand_in(hf), _stand_in(hf), Watch()
    patched.__class__ = patched_class
    backends = stock.backend_tokenizer, patched.backend_tokenizer
    try:
        setattr(patched.backend_tokenizer, WATCH, watch)
        compiled = watch.compile(patched.backend_tokenizer)
        for backend in backends:
            _encode_without_threads(backend, compiled)
        for name, call in _CALLS.items():
            if _outcome(call, stock) != _outcome(call, patched):
                return (
                    f"transformers {transformers.__version__} handles {name} in a way that this"
                    " release of cwbpe-hf does not know, so patching would change results"
                )
        return ""
    finally:
        for backend in backends:
            vars(backend).clear()  # tokenizers 0.22 never frees a backend that is in a cycle.
