"""A compiled tokenizer.json. It imports none of the compiler, which a later load does without."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypedDict

from .._core.bridge import Spec, create, to_struct
from .._core.native import lib
from .._core.objects import Handle


class Outline(TypedDict):
    """All that compiling gives besides the model, as plain data."""

    spec: Spec  # of the stages
    added_ids: Sequence[int]
    added_texts: list[str]
    special_ids: Sequence[int]
    unk_id: int
    vocabulary_size: int


class Pipeline:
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
        """The tokenizer.json. One that lies in a compiled file is copied only when it is needed."""
        return bytes(self.source)

    def stands_alone(self, id: int) -> bool:
        """Whether the id is an added token or the unknown one, which no other ids can replace."""
        return id in self.added_tokens or id == self.outline["unk_id"]

    @property
    def id_limit(self) -> int:
        """One more than the highest id."""
        in_model: int = lib.cwbpe_model_id_limit(self.model.pointer)
        return max(in_model, max(self.added_tokens, default=-1) + 1)
