"""Compiles the BPE model. Work for each token or merge is left to C or to Python's built-ins."""

import contextlib
from array import array
from itertools import chain
from typing import Any

from .._core.bridge import Spec, error_for, new_seed, take_ownership, to_struct, words
from .._core.errors import InvalidTokenizerError, UnsupportedTokenizerError
from .._core.native import ffi, lib
from .._core.objects import Handle
from . import limits
from .fields import Section, brief, expect, to_utf8
from .stages import BYTE_CHARS
from .tables import Vocabulary, vocabulary_of

_UTF8_BYTES = [*range(0xC0), *range(0xC2, 0xF5)]


def check_id(value: object, path: str) -> int:
    """Returns `value` if it is a token id in the supported range, and raises otherwise."""
    if type(value) is not int or not 0 <= value < 1 << 32:
        raise InvalidTokenizerError(
            f"{path}: the id {brief(value)} is out of range; ids are integers from 0 to 2^32 - 1"
        )
    if value >= lib.CWBPE_MAX_IDS:
        raise UnsupportedTokenizerError(
            f"{path}: the id {value} is over the id range limit of {lib.CWBPE_MAX_IDS - 1}"
        )
    return value


def model_type(model: Section) -> str:
    """Returns the model's type, such as "BPE" or "Unigram".

    The oldest files give no type, so it is then inferred from the model's fields.
    """
    if "merges" in model.fields or "vocab" not in model.fields:
        implied = "BPE"
    elif isinstance(model.fields["vocab"], list):
        implied = "Unigram"
    elif "max_input_chars_per_word" in model.fields:
        implied = "WordPiece"
    else:
        implied = "WordLevel" if model.fields.get("unk_token") else "BPE"
    return model.get("type", str, implied)


def bpe_section(root: Section) -> Section:
    """Returns the file's "model" object, after checking that it is a BPE model that we support.

    Raises for any other type of model, for dropout, and for a prefix or suffix that is too long.
    """
    model = root.section("model")
    kind = model_type(model)
    if kind != "BPE":
        raise UnsupportedTokenizerError(
            f"the model {brief(kind)} is not supported: cwbpe-hf works only with BPE tokenizers"
        )
    dropout = model.fields.get("dropout")
    if dropout is not None and not (type(dropout) in (int, float) and 0 <= dropout <= 1):
        raise model.invalid(f"dropout must be a number from 0 to 1, not {brief(dropout)}")
    if dropout:
        raise model.unsupported("BPE dropout, which is random,")
    prefix, suffix = affixes(model)
    limits.PREFIX_BYTES.check(len(prefix.encode()), model.path_of("continuing_subword_prefix"))
    limits.SUFFIX_BYTES.check(len(suffix.encode()), model.path_of("end_of_word_suffix"))
    return model


def affixes(model: Section) -> tuple[str, str]:
    """Returns the model's `continuing_subword_prefix` and `end_of_word_suffix`, or "" for each.

    Tokens have the prefix before a word's later characters, and the suffix after its last.
    """
    return model.get("continuing_subword_prefix", str, ""), model.get("end_of_word_suffix", str, "")


def forms_of(char: str, prefix: str, suffix: str) -> set[str]:
    """Returns the tokens that `char` needs at the start, middle and end of a word, and alone."""
    return {char, prefix + char, char + suffix, prefix + char + suffix}


def _text_strings(strings: list[str], path: str) -> Spec:
    """Packs strings as a `cwbpe_strings` whose lengths count characters."""
    return {"joined": to_utf8("".join(strings), path), "lengths": words(map(len, strings))}


def _ids(model: Section) -> "array[int]":
    """Returns the vocabulary's ids in the file's order, and raises if one is out of range."""
    ids = list(model.get("vocab", dict).values())
    with contextlib.suppress(OverflowError):  # a negative id, or a huge one
        if set(map(type, ids)) <= {int} and max(ids, default=0) < lib.CWBPE_MAX_IDS:
            return words(ids)
    vocab = model.get("vocab", dict)
    return words(check_id(id, f"model.vocab[{brief(token)}]") for token, id in vocab.items())


def _merges(model: Section) -> tuple[list[Any], Spec]:
    """Returns the list of merges, and the fields of `cwbpe_model_spec` that hold them.

    "#version" lines are not merges, and are left out.
    """
    merges = model.get("merges", list)
    kinds = set(map(type, merges))
    if kinds == {str}:
        strings = _text_strings(merges, "model.merges")
        if b"#version" in strings["joined"]:
            merges = [merge for merge in merges if not merge.startswith("#version")]
            strings = _text_strings(merges, "model.merges")
        return merges, {"merges": strings, "spaced_merges": True}
    if kinds <= {list} and set(map(len, merges)) <= {2}:
        try:
            return merges, {
                "merges": _text_strings(list(chain.from_iterable(merges)), "model.merges")
            }
        except TypeError:
            pass
    for index, merge in enumerate(merges):
        expect(merge, str if type(merges[0]) is str else list, f"model.merges[{index}]")
        if type(merge) is list and list(map(type, merge)) != [str, str]:
            break
    raise model.invalid(f"merges[{index}] must be two tokens, not {brief(merge)}")


def covers_all_text(model: Section, byte_level: bool) -> bool:
    """Returns whether the vocabulary can encode every character without the unknown token."""
    vocab, fallback = vocabulary_of(model), model.get("byte_fallback", bool, False)
    prefix, suffix = affixes(model)

    def falls_back(data: bytes) -> bool:
        return fallback and all(f"<0x{byte:02X}>" in vocab for byte in data)

    if byte_level:
        chars = [chr(BYTE_CHARS[byte]) for byte in _UTF8_BYTES]
    elif falls_back(bytes(_UTF8_BYTES[0x80:]) + (prefix + suffix).encode()):
        chars = list(map(chr, range(0x80)))
    else:
        return False
    forms = (form for char in chars for form in forms_of(char, prefix, suffix))
    return all(form in vocab or falls_back(form.encode()) for form in forms)


def drops_text(model: Section, byte_level: bool) -> bool:
    """Returns whether the model drops some characters: it lacks them and has no unknown token."""
    return model.fields.get("unk_token") is None and not covers_all_text(model, byte_level)


def _unk_id(model: Section, byte_level: bool) -> int:
    """Returns the unknown token's id, or CWBPE_NO_ID if there is none or no character needs it."""
    if model.fields.get("unk_token") is None:
        return int(lib.CWBPE_NO_ID)
    unk, vocab = model.get("unk_token", str), vocabulary_of(model)
    if covers_all_text(model, byte_level):
        return int(lib.CWBPE_NO_ID)
    if unk not in vocab:
        raise model.invalid(f"unk_token {brief(unk)} is not in the vocabulary")
    if not unk:
        raise model.unsupported("an empty unk_token")
    return int(vocab[unk])


def _tables(model: Section) -> Spec:
    """Returns the fields of `cwbpe_model_spec` that hold the vocabulary and the merges.

    Returns {} if C has already read those.
    """
    if isinstance(vocabulary_of(model), Vocabulary):
        return {}
    return {
        "tokens": _text_strings(list(model.get("vocab", dict)), "model.vocab"),
        "ids": _ids(model),
        **_merges(model)[1],
        "seed": new_seed(),
    }


def model_spec(model: Section, byte_level: bool) -> Spec:
    prefix, suffix = affixes(model)
    return {
        **_tables(model),
        "prefix": prefix.encode(),
        "suffix": suffix.encode(),
        "byte_chars": words(BYTE_CHARS if byte_level else ()),
        "unk_id": _unk_id(model, byte_level),
        "fuse_unk": model.get("fuse_unk", bool, False),
        "byte_fallback": model.get("byte_fallback", bool, False),
        "ignore_merges": model.get("ignore_merges", bool, False),
        "drops": drops_text(model, byte_level),
    }


def _fault(model: Section, status: int, culprit: int) -> Exception:
    """Returns the exception to raise when C refuses to build the model.

    `culprit` is the index of the token or merge at fault.
    """
    vocab = vocabulary_of(model)
    if status in (lib.CWBPE_MALFORMED_MERGE, lib.CWBPE_UNKNOWN_MERGE):
        merge = _merges(model)[0][culprit]
        parts = merge.split(" ") if isinstance(merge, str) else merge
        if len(parts) != 2:
            return model.invalid(f"merges[{culprit}] must be two tokens, not {brief(merge)}")
        cut, right = len(affixes(model)[0].encode()), parts[1].encode()
        if len(right) < cut:
            return model.invalid(
                f"the second token of merges[{culprit}] is shorter than continuing_subword_prefix"
            )
        product = parts[0] + right[cut:].decode(errors="surrogateescape")
        missing = next(token for token in (*parts, product) if token not in vocab)
        return model.invalid(
            f"merges[{culprit}] needs the token {brief(missing)}, which is not in the vocabulary"
        )
    if status == lib.CWBPE_REPEATED_ID:
        token = list(vocab)[culprit]
        return model.unsupported(f"giving {brief(token)} the id {vocab[token]} of another token")
    if status == lib.CWBPE_TOO_MANY_CANDIDATES:
        return model.unsupported(
            f"token {culprit}, which joins over 8 unk or byte_fallback tokens,"
        )
    if status == lib.CWBPE_SHORT_STAND_IN:
        return model.unsupported(
            "merging an unk or byte_fallback token that is no longer than continuing_subword_prefix"
        )
    error = error_for(status)
    return error if isinstance(error, MemoryError) else UnsupportedTokenizerError(f"model: {error}")


def create_model(model: Section, spec: Spec) -> Handle:
    struct, _owners = to_struct("cwbpe_model_spec", spec)
    made, culprit = ffi.new("cwbpe_model **"), ffi.new("size_t *")
    vocab = vocabulary_of(model)
    if isinstance(vocab, Vocabulary):
        status = lib.cwbpe_model_build(struct, vocab.model.pointer, culprit)
    else:
        status = lib.cwbpe_model_new(struct, made, culprit)
    if status:
        raise _fault(model, status, culprit[0])
    return vocab.model if isinstance(vocab, Vocabulary) else take_ownership("cwbpe_model", made[0])
