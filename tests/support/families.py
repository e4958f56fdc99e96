"""The full-size tokenizers under test, each with its Hugging Face counterpart."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer

from .mirror import Mirror

GPT2 = "openai-community/gpt2"
ROBERTA = "FacebookAI/roberta-base"
_FOLDER = os.environ.get("CWBPE_TEST_TOKENIZERS")
SOURCES = {"gpt2": GPT2, "roberta": ROBERTA} | {
    file.parent.name: str(file.parent)
    for file in (sorted(Path(_FOLDER).absolute().glob("*/tokenizer.json")) if _FOLDER else ())
}


class Family(NamedTuple):
    tokenizer: IncrementalTokenizer
    hf: Tokenizer

    def mirror(self, special=True, errors="strict"):
        session = self.tokenizer.session(add_special_tokens=special, errors=errors)
        return Mirror(session, self.hf, special=special, errors=errors)


def tokenizer_file(name):
    if Path(SOURCES[name]).is_dir():
        return str(Path(SOURCES[name], "tokenizer.json"))
    from huggingface_hub import hf_hub_download

    return hf_hub_download(SOURCES[name], "tokenizer.json")


@cache
def auto_tokenizer(name):
    from transformers import AutoTokenizer

    return AutoTokenizer.from_pretrained(SOURCES[name])


@cache
def load(name, loader="from_file"):
    if loader == "from_file":
        path = tokenizer_file(name)
        family = Family(IncrementalTokenizer.from_file(path), Tokenizer.from_file(path))
    else:
        hf = auto_tokenizer(name).backend_tokenizer
        family = Family(IncrementalTokenizer.from_pretrained(SOURCES[name]), hf)
    family.hf.no_truncation()
    family.hf.no_padding()
    return family
