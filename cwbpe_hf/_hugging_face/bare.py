"""A tokenizer of transformers that has no vocabulary, which is enough to render chats."""

from typing import Any

from tokenizers import Tokenizer, models
from transformers import PreTrainedTokenizerFast


def bare_tokenizer(template: Any, kind: Any = PreTrainedTokenizerFast) -> Any:
    """Returns one for which each character is one token."""
    hf = kind(tokenizer_object=Tokenizer(models.BPE({"?": 0}, [], unk_token="?")))
    hf.chat_template = template
    return hf
