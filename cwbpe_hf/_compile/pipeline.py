"""Puts the components in Hugging Face's order, and hands the result to C."""

import gc
from typing import NamedTuple

from .._bridge import Spec, create, to_struct
from .._native import lib
from . import unicode
from .added_tokens import add_matcher, read_added_tokens, spelling_spec
from .fields import Section, parse
from .model import bpe_section, create_model, model_spec
from .normalizers import add_normalizers
from .post_processors import compile_post_processors
from .pre_tokenizers import add_pre_tokenizers
from .safe_cuts import add_safe_cuts
from .stages import Stages


class Specs(NamedTuple):
    model: Spec
    tokenizer: Spec
    added_tokens: dict[int, str]


def compile_specs(root: Section) -> Specs:
    model = bpe_section(root)
    vocab = model.get("vocab", dict)
    tokens = read_added_tokens(root, vocab)

    stages = Stages()
    add_matcher(stages, [token for token in tokens if not token.normalized], [])
    first_normalizer = len(stages.specs)
    add_normalizers(stages, root)
    normalizers = stages.specs[first_normalizer:]
    add_matcher(stages, [token for token in tokens if token.normalized], normalizers)
    add_pre_tokenizers(stages, root)
    post_processing = compile_post_processors(root)
    own_model = model_spec(model, stages.byte_level)
    add_safe_cuts(stages, model)

    char_flags = [(unicode.char_class("space"), lib.CWBPE_CHAR_SPACE)]
    if any(token.flags & lib.CWBPE_ADDED_SINGLE_WORD for token in tokens):
        char_flags.append((unicode.char_class("word"), lib.CWBPE_CHAR_WORD))
    own = {
        "stages": stages.specs,
        "char_flags": unicode.ranges_spec(char_flags),
        **post_processing,
        **spelling_spec(tokens, vocab, stages),
    }
    return Specs(own_model, own, {token.id: token.content for token in tokens})


class Pipeline:
    """A tokenizer.json and its compiled form."""

    def __init__(self, definition: bytes, *, portable: bool = False) -> None:
        # Half a million merges are as many lists, which the collector would walk many times.
        collecting = gc.isenabled()
        gc.disable()
        try:
            self._compile(definition, portable)
        finally:
            if collecting:
                gc.enable()

    def _compile(self, definition: bytes, portable: bool) -> None:
        root = parse(definition)
        own_model, own, self.added_tokens = compile_specs(root)
        self.definition = definition
        self.model = create_model(root.section("model"), own_model)
        spec, _owners = to_struct("cwbpe_tokenizer_spec", own | {"portable": portable})
        self.handle = create(
            "cwbpe_tokenizer", lib.cwbpe_tokenizer_new, spec, self.model, needs=self.model
        )
