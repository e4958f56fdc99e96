"""Puts the components in Hugging Face's order, and hands the result to C."""

from typing import NamedTuple

from .._core.bridge import Spec, create, to_struct
from .._core.native import lib
from . import collector, unicode
from .added_tokens import AddedToken, add_matcher, read_added_tokens
from .fields import Section, is_format_2
from .model import bpe_section, create_model, model_spec
from .normalizers import add_normalizers
from .post_processors import compile_post_processors
from .pre_tokenizers import add_pre_tokenizers
from .safe_cuts import add_safe_cuts
from .spelling import spelling_spec
from .stages import Stages
from .tables import parse, vocabulary_of


class Specs(NamedTuple):
    model: Spec
    tokenizer: Spec
    added_tokens: list[AddedToken]


def read_root(definition: bytes) -> Section:
    """In the shape of format 1.0, whichever the file has."""
    root = parse(definition)
    if not is_format_2(root):
        return root
    from .format_2 import convert

    return convert(root, definition)


def compile_specs(root: Section) -> Specs:
    model = bpe_section(root)
    vocab = vocabulary_of(model)
    tokens = read_added_tokens(root, vocab)

    stages = Stages(is_format_2(root))
    add_matcher(stages, [token for token in tokens if not token.normalized], [])
    first_normalizer = len(stages.specs)
    add_normalizers(stages, root)
    normalizers, normalized_space = stages.specs[first_normalizer:], stages.space_substitute
    add_matcher(stages, [token for token in tokens if token.normalized], normalizers)
    add_pre_tokenizers(stages, root)
    post_processing = compile_post_processors(root)
    own_model = model_spec(model, stages.byte_level)
    own_stages = len(stages.specs)
    add_safe_cuts(stages, model)

    char_flags = [(unicode.char_class("space"), lib.CWBPE_CHAR_SPACE)]
    if any(token.flags & lib.CWBPE_ADDED_SINGLE_WORD for token in tokens):
        word = unicode.char_class("single_word" if stages.format_2 else "word", stages.format_2)
        char_flags.append((word, lib.CWBPE_CHAR_WORD))
    own = {
        "stages": stages.specs,
        "stages_for_speed": len(stages.specs) - own_stages,
        "char_flags": unicode.ranges_spec(char_flags),
        **post_processing,
        "spelling": spelling_spec(tokens, vocab, stages, normalizers, normalized_space),
    }
    return Specs(own_model, own, tokens)


class Pipeline:
    """A tokenizer.json and its compiled form."""

    def __init__(self, definition: bytes, *, portable: bool = False) -> None:
        # Half a million merges are as many lists, which the collector would walk many times.
        with collector.paused():
            self._compile(definition, portable)

    def _compile(self, definition: bytes, portable: bool) -> None:
        root = read_root(definition)
        own_model, own, added = compile_specs(root)
        self.definition = definition
        self.added_tokens = {token.id: token.content for token in added}
        self.special_ids = {token.id for token in added if token.flags & lib.CWBPE_ADDED_SPECIAL}
        self.vocabulary_size = len(vocabulary_of(root.section("model")))
        self._unk_id = own_model["unk_id"]
        self.suffix_ids: list[int] = own["suffix_ids"].tolist()
        self.model = create_model(root.section("model"), own_model)
        spec, _owners = to_struct("cwbpe_tokenizer_spec", own | {"portable": portable})
        self.handle = create(
            "cwbpe_tokenizer", lib.cwbpe_tokenizer_new, spec, self.model, needs=self.model
        )

    def stands_alone(self, id: int) -> bool:
        """Whether the id is an added token or the unknown one, which no other ids can replace."""
        return id in self.added_tokens or id == self._unk_id

    @property
    def id_limit(self) -> int:
        """One more than the highest id."""
        in_model: int = lib.cwbpe_model_id_limit(self.model.pointer)
        return max(in_model, max(self.added_tokens, default=-1) + 1)
