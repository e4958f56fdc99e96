"""The real CLIP, and the classes for CLIP, GPT-1, HerBERT, NLLB and SeamlessM4T, trained here."""

import base64
import json
import os
from functools import cache
from pathlib import Path

import pytest
from tokenizers import Tokenizer, trainers

from .texts import corpora
from .versions import IN_4

CLIP_FOLDER = os.environ.get("CWBPE_TEST_CLIP")
NAMES = ["clip", "CLIPTokenizer", "OpenAIGPTTokenizer", "HerbertTokenizer"]
NAMES += ["NllbTokenizer", "SeamlessM4TTokenizer"]


@cache
def real_charsmap():
    """SentencePiece's default table, as T5 has it."""
    from huggingface_hub import hf_hub_download

    whole = json.loads(Path(hf_hub_download("google-t5/t5-small", "tokenizer.json")).read_bytes())
    return base64.b64decode(whole["normalizer"]["precompiled_charsmap"])


@cache
def _trained_arguments(name):
    import transformers

    options = {"_spm_precompiled_charsmap": real_charsmap()} if name in NAMES[-2:] else {}
    empty = getattr(transformers, name)(**options)
    backend = Tokenizer.from_str(empty.backend_tokenizer.to_str())
    trainer = trainers.BpeTrainer(
        vocab_size=1200,
        special_tokens=list(empty.get_vocab()),
        end_of_word_suffix=backend.model.end_of_word_suffix or "",
        show_progress=False,
    )
    lines = [line for text in corpora() for line in text[:20_000].splitlines()]
    backend.train_from_iterator(lines, trainer)
    model = json.loads(backend.to_str())["model"]
    return options | {"vocab": model["vocab"], "merges": list(map(tuple, model["merges"]))}


def new_tokenizer(name):
    """Returns a tokenizer of transformers, which a test may patch."""
    import transformers

    if name == "clip":
        if not CLIP_FOLDER:
            pytest.skip("set CWBPE_TEST_CLIP to a folder with CLIP's tokenizer")
        return transformers.AutoTokenizer.from_pretrained(CLIP_FOLDER)
    if IN_4:
        pytest.skip("the classes of transformers 4 do not build their own pipelines")
    return getattr(transformers, name)(**_trained_arguments(name))
