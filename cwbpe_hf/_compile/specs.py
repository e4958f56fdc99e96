"""Compiles a whole tokenizer.json: runs each component's compiler, in Hugging Face's order.

A *spec* is a dict with the fields of a C struct in csrc/cwbpe.h.
"""

from typing import NamedTuple

from .._core.bridge import Spec, words
from .._core.native import lib
from . import collector, ranks, unicode
from .added_tokens import AddedToken, add_matcher, read_added_tokens
from .fields import Section, is_format_2
from .model import affixes, bpe_section, create_model, model_spec
from .normalizers import add_normalizers
from .pipeline import Outline, Pipeline
from .post_processors import compile_post_processors
from .pre_tokenizers import add_pre_tokenizers
from .rank_table import is_rank_table
from .safe_cuts import add_safe_cuts
from .spaces import keep_spaces
from .spelling import drops_spaces, spelling_spec
from .stages import Stages
from .tables import parse, vocabulary_of


class Specs(NamedTuple):
    """Holds the specs of the C model and the C tokenizer, and the added tokens."""

    model: Spec
    tokenizer: Spec
    added_tokens: list[AddedToken]


def read_root(definition: bytes) -> Section:
    """Parses a definition, and returns its top-level object in the shape of format 1.0.

    The definition is a tokenizer.json of format 1.0 or 2.0, or a packed tiktoken encoding.
    """
    if is_rank_table(definition):
        return ranks.convert(definition)
    root = parse(definition)
    if not is_format_2(root):
        return root
    from .format_2 import convert

    return convert(root, definition)


def compile_specs(root: Section, *, literally: bool = False) -> Specs:
    """Compiles a parsed tokenizer.json to the specs from which C builds the model and stages.

    With `literally`, two optimizations are skipped: joining consecutive splits into one, and
    leaving spaces unreplaced.
    """
    model = bpe_section(root)
    vocab = vocabulary_of(model)
    tokens = (
        vocab.special_tokens
        if isinstance(vocab, ranks.RankedVocabulary)
        else read_added_tokens(root, vocab)
    )

    stages = Stages(is_format_2(root))
    add_matcher(stages, [token for token in tokens if not token.normalized], [])
    first_normalizer = len(stages.specs)
    add_normalizers(stages, root)
    normalizers, normalized_space = stages.specs[first_normalizer:], stages.space_substitute
    add_matcher(stages, [token for token in tokens if token.normalized], normalizers)
    add_pre_tokenizers(stages, root)
    if not literally:
        stages.fuse_splits()
    post_processing = compile_post_processors(root)
    bpe_spec = model_spec(model, stages.byte_level)
    stages_before_cuts = len(stages.specs)
    add_safe_cuts(stages, model)

    char_flags = [(unicode.char_class("space"), lib.CWBPE_CHAR_SPACE)]
    if any(token.flags & lib.CWBPE_ADDED_SINGLE_WORD for token in tokens):
        word = unicode.char_class("single_word" if stages.format_2 else "word", stages.format_2)
        char_flags.append((word, lib.CWBPE_CHAR_WORD))
    tokenizer_spec: Spec = {
        "stages": stages.specs,
        "stages_for_speed": len(stages.specs) - stages_before_cuts,
        "char_flags": unicode.ranges_spec(char_flags),
        **post_processing,
        "spelling": spelling_spec(tokens, vocab, stages, normalizers, normalized_space),
    }
    tokenizer_spec["spelling"]["spaces_words"] = any(affixes(model)) and drops_spaces(stages.specs)
    if not literally:
        keep_spaces(model, bpe_spec, tokenizer_spec)
    return Specs(bpe_spec, tokenizer_spec, tokens)


def compile_pipeline(definition: bytes, *, portable: bool = False) -> Pipeline:
    """Compiles a tokenizer.json, or a packed tiktoken encoding, to a pipeline that can encode.

    With `portable`, the pipeline uses no vector instructions.
    """
    # Half a million merges are as many lists, which the collector would walk many times.
    with collector.paused():
        root = read_root(definition)
        bpe_spec, tokenizer_spec, added = compile_specs(root)
        outline = Outline(
            spec=tokenizer_spec | {"portable": portable},
            added_ids=words(token.id for token in added),
            added_texts=[token.content for token in added],
            special_ids=words(token.id for token in added if token.flags & lib.CWBPE_ADDED_SPECIAL),
            unk_id=bpe_spec["unk_id"],
            vocabulary_size=len(vocabulary_of(root.section("model"))),
        )
        return Pipeline(definition, create_model(root.section("model"), bpe_spec), outline)
