"""Takes a snapshot of a live Hugging Face tokenizer: its JSON, and what the JSON leaves out."""

from __future__ import annotations

import json
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import tokenizers

from .._core.errors import UnsupportedTokenizerError
from .oracle import IS_1
from .own_code import own_encoding


class Snapshot(NamedTuple):
    """A live tokenizer's tokenizer.json, with the facts about it that the JSON does not hold."""

    definition: bytes
    added_tokens: dict[int, str] | None  # if they can differ from those of the definition
    vocabulary_size: int
    split_special_tokens: bool
    own_encoding: str  # the class and method that encode in Python, if any
    stale_token: str  # an added token that is matched as an earlier normalizer spelled it, if any

    def check_added_tokens(self, once_loaded: dict[int, str]) -> None:
        """Raises unless saving and loading the tokenizer would keep the ids of its added tokens.

        `once_loaded` maps each id to its added token, as read from the saved JSON.
        """
        if self.added_tokens not in (None, once_loaded):
            raise UnsupportedTokenizerError(
                "added_tokens: their ids would change if this tokenizer were saved and loaded;"
                " add tokens after the model is set or trained"
            )

    def caveats(self, saved_vocabulary_size: int) -> Iterator[str]:
        """Yields each reason why a session's ids may differ from those of the live tokenizer."""
        if self.own_encoding:
            yield (
                f"{self.own_encoding} encodes with Python code that a session cannot run."
                " The ids are"
                " those of its backend tokenizer, and differ wherever that code changes the text"
                " or the ids"
            )
        if self.stale_token:
            yield (
                f"the added token {self.stale_token!r} was normalized by an earlier normalizer, and"
                " is not saved that way. The ids of a text that holds it will differ from Hugging"
                " Face's"
            )
        if saved_vocabulary_size < self.vocabulary_size:
            yield (
                "this vocabulary gives one id to two tokens, and Hugging Face saves only one of"
                " them. The ids of a text that holds the other will differ from Hugging Face's"
            )


def backend_of(hf: Any) -> Any:
    """Returns the `tokenizers` object that encodes for `hf`, or raises if there is none."""
    # A method is bound to the real object, also when it is reached through a proxy.
    owner = getattr(getattr(hf, "to_str", None), "__self__", None)
    backend = getattr(hf, "backend_tokenizer", owner)
    if IS_1:
        backend = hf if backend is None else backend
        if isinstance(backend, tokenizers.CompiledTokenizer):
            return backend
    elif isinstance(backend, tokenizers.implementations.BaseTokenizer):
        backend = backend._tokenizer
    if isinstance(backend, tokenizers.Tokenizer):
        return backend
    name = type(hf).__name__
    if not hasattr(hf, "convert_tokens_to_ids"):
        raise TypeError(
            "expected a tokenizers.Tokenizer or a transformers tokenizer, or a tiktoken.Encoding,"
            f" not {name}"
        )
    advice = "; load it with mistral_format=False" if "MistralCommon" in name else ""
    raise UnsupportedTokenizerError(
        f"{name} is not supported: it has no `tokenizers` backend, and does not itself hold one"
        f" tiktoken Encoding{advice}"
    )


def _decodes_as_special(backend: Any, id: int, content: str) -> bool:
    """Returns whether `backend.decode` skips the added token `id` as a special token.

    The result is always False if normalization changed the token's text from `content`. Decoding
    looks at the normalized text, so it then tells nothing about this token.
    """
    is_skipped: bool = backend.decode([id, id]) != backend.decode([id, id], False)
    return is_skipped and backend.id_to_token(id) == content


def _keep_former_specials(
    definition: bytes, backend: Any, added: dict[int, Any], once_special: Container[str]
) -> bytes:
    """Returns the tokenizer.json, amended so that tokens that were once special load as special.

    In `tokenizers`, a special token that is added again as an ordinary one stays special, but is
    saved as ordinary. The result lists such a token twice, first as special, which recreates that
    state on loading.
    """
    former = {
        id
        for id, token in added.items()
        if not token.special
        and (token.content in once_special or _decodes_as_special(backend, id, token.content))
    }
    if not former:
        return definition
    whole = json.loads(definition)
    whole["added_tokens"] = [
        listing
        for token in whole["added_tokens"]
        for listing in ([token | {"special": True}, token] if token["id"] in former else [token])
    ]
    return json.dumps(whole).encode()


def _is_stale(backend: Any, added: dict[int, Any], id: int) -> bool:
    """Returns whether the added token `id` was normalized differently from how it would be now.

    `tokenizers` normalizes an added token once, and then searches texts for that form. It does not
    update the form if the normalizer is changed in place or, in version 0.22, replaced.
    """
    token, normalizer = added[id], backend.normalizer
    expected = token.content if normalizer is None else normalizer.normalize_str(token.content)
    if not tokenizers.__version__.startswith("0.22."):
        return bool(backend.id_to_token(id) != expected)
    # In tokenizers 0.22, only encoding the token shows how it is spelled.
    if expected in backend.encode(token.content, add_special_tokens=False).tokens:
        return False
    is_hidden = any(
        not other.normalized and other.content in token.content for other in added.values()
    )
    return not (is_hidden or (token.special and backend.encode_special_tokens))


def _snapshot_since_1(hf: Any, backend: Any) -> Snapshot:
    """Returns the `Snapshot` of a tokenizer, when `tokenizers` 1.0 or later is installed.

    In those versions, a tokenizer is compiled from its tokenizer.json and pickles as that JSON, so
    the JSON is taken from `__reduce__`.
    """
    _, (definition,) = backend.__reduce__()
    return Snapshot(definition, None, 0, False, "" if hf is backend else own_encoding(hf), "")


def _snapshot_before_1(hf: Any, backend: Any, once_special: Container[str]) -> Snapshot:
    try:
        definition = backend.to_str().encode()
    except Exception as error:  # tokenizers raises no narrower class
        raise UnsupportedTokenizerError(
            f"custom Python components are not supported: {error}"
        ) from None
    added = backend.get_added_tokens_decoder()
    stale = (
        token for id, token in added.items() if token.normalized and _is_stale(backend, added, id)
    )
    return Snapshot(
        definition=_keep_former_specials(definition, backend, added, once_special),
        added_tokens={index: token.content for index, token in added.items()},
        vocabulary_size=backend.get_vocab_size(with_added_tokens=False),
        split_special_tokens=backend.encode_special_tokens,
        own_encoding=own_encoding(hf),
        stale_token=next((token.content for token in stale), ""),
    )


def take_snapshot(hf: Any, once_special: Container[str] = ()) -> Snapshot:
    backend = backend_of(hf)
    if IS_1:
        snapshot = _snapshot_since_1(hf, backend)
    else:
        snapshot = _snapshot_before_1(hf, backend, once_special)
    if not hasattr(hf, "backend_tokenizer"):
        return snapshot
    return snapshot._replace(split_special_tokens=bool(hf.split_special_tokens))
