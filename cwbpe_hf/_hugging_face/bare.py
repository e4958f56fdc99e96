"""Makes a transformers tokenizer without a real vocabulary, which is enough to render chats."""

from typing import Any

from tokenizers import Tokenizer, models
from transformers import PreTrainedTokenizerFast


def bare_tokenizer(template: Any, kind: Any = PreTrainedTokenizerFast) -> Any:
    """Returns a transformers tokenizer with this chat template and one token per character."""
    hf = kind(tokenizer_object=Tokenizer(models.BPE({"?": 0}, [], unk_token="?")))
    hf.chat_template = template
    return hf
