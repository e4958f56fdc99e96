"""Holds `Pipeline`, the result of compiling a tokenizer.json.

This module imports none of the compiler, so that loading a compiled file does not either.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TypedDict

from .._core.bridge import Spec, create, to_struct
from .._core.native import lib
from .._core.objects import Handle


class Outline(TypedDict):
    """Holds a compiled tokenizer's stages, added tokens and a few facts about its vocabulary.

    This is all that compiling produces besides the BPE model, as plain data.
    """

    spec: Spec  # a `cwbpe_tokenizer_spec`, which lists the stages
    added_ids: Sequence[int]
    added_texts: list[str]
    special_ids: Sequence[int]
    unk_id: int
    vocabulary_size: int


class Pipeline:
    """Holds a compiled tokenizer: its C model, its C stages and its definition."""

    def __init__(self, definition: bytes | memoryview, model: Handle, outline: Outline) -> None:
        self.source, self.model, self.outline = definition, model, outline
        self.added_tokens = dict(zip(outline["added_ids"], outline["added_texts"], strict=True))
        self.special_ids = set(outline["special_ids"])
        self.vocabulary_size = outline["vocabulary_size"]
        self.suffix_ids: list[int] = outline["spec"]["suffix_ids"].tolist()
        spec, _owners = to_struct("cwbpe_tokenizer_spec", outline["spec"])
        self.handle = create("cwbpe_tokenizer", lib.cwbpe_tokenizer_new, spec, model, needs=model)

    @cached_property
    def definition(self) -> bytes:
        """Returns the tokenizer.json, or packed tiktoken encoding, that was compiled.

        A definition that lies in a compiled file is copied out only on first use.
        """
        return bytes(self.source)

    def stands_alone(self, id: int) -> bool:
        """Returns whether `id` is an added token or the unknown token.

        Token healing never takes such a token off a prompt, since no other ids could replace it.
        """
        return id in self.added_tokens or id == self.outline["unk_id"]

    @property
    def id_limit(self) -> int:
        """Returns one more than the highest id in the vocabulary and the added tokens."""
        in_model: int = lib.cwbpe_model_id_limit(self.model.pointer)
        return max(in_model, max(self.added_tokens, default=-1) + 1)
