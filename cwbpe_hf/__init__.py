"""Exact incremental BPE for Hugging Face tokenizers."""

from ._errors import CwbpeError, InvalidTokenizerError, MismatchError, UnsupportedTokenizerError
from ._generation.loop import GenerationLoop
from ._patch import patch_tokenizer
from ._session import IncrementalSession
from ._tokenizer import IncrementalTokenizer

__all__ = [
    "CwbpeError",
    "GenerationLoop",
    "IncrementalSession",
    "IncrementalTokenizer",
    "InvalidTokenizerError",
    "MismatchError",
    "UnsupportedTokenizerError",
    "patch_tokenizer",
]

# Pickles and tracebacks name the public path, so the private modules are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__
