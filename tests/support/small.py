"""Small tokenizers, trained or written on the spot."""

import json

from tokenizers import Tokenizer, models, pre_tokenizers, trainers

from cwbpe_hf import IncrementalTokenizer

from .families import Family
from .texts import corpora

BYTE_LEVEL = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True}


def train(normalizer=None, pre_tokenizer=None, alphabet=(), **model):
    hf = Tokenizer(models.BPE(**model))
    hf.normalizer, hf.pre_tokenizer = normalizer, pre_tokenizer
    trainer = trainers.BpeTrainer(
        vocab_size=700,
        special_tokens=["<unk>", "<s>", "</s>"],
        initial_alphabet=list(alphabet),
        show_progress=False,
    )
    hf.train_from_iterator(
        [line for text in corpora() for line in text[:9000].split("\n")], trainer
    )
    return hf


def definition(merges=(("a", "b"), ("ab", "c"), ("Ġ", "a")), model=None, **parts):
    """A byte-level tokenizer.json as a dict, with any part replaced."""
    tokens = [*sorted(pre_tokenizers.ByteLevel.alphabet()), *map("".join, merges)]
    vocab = {token: index for index, token in enumerate(dict.fromkeys(tokens))}
    bpe = {"type": "BPE", "vocab": vocab, "merges": [list(pair) for pair in merges]}
    return {"added_tokens": [], "pre_tokenizer": BYTE_LEVEL, "model": bpe | (model or {})} | parts


def added(content, **flags):
    names = ("lstrip", "rstrip", "single_word", "normalized", "special")
    return {"id": 0, "content": content, **dict.fromkeys(names, False), **flags}


def split(regex, behavior="Isolated", invert=False):
    return {"type": "Split", "pattern": {"Regex": regex}, "behavior": behavior, "invert": invert}


def replace(regex, content):
    return {"type": "Replace", "pattern": {"Regex": regex}, "content": content}


def compile_definition(**parts):
    return IncrementalTokenizer.from_str(json.dumps(definition(**parts)))


def family_of(whole):
    text = json.dumps(whole)
    return Family(IncrementalTokenizer.from_str(text), Tokenizer.from_str(text))


def piece_revealing(pre_tokenizer):
    """A tokenizer whose ids and offsets show its pieces: each is one fused unknown token."""
    model = {"vocab": {"?!": 0}, "merges": [], "unk_token": "?!", "fuse_unk": True}
    return {"pre_tokenizer": pre_tokenizer, "model": model}
