"""Exact incremental BPE for Hugging Face tokenizers."""

from . import _stored  # noqa: F401
from ._chat.trajectory import Trajectory
from ._core import names as _names
from ._core.errors import (
    CwbpeError,
    InvalidTokenizerError,
    MismatchError,
    UnsupportedTokenizerError,
)
from ._drop_in.patch import patch_tokenizer
from ._generation.loop import GenerationLoop
from ._text.public import IncrementalSession, IncrementalTokenizer

__all__ = [
    "CwbpeError",
    "GenerationLoop",
    "IncrementalSession",
    "IncrementalTokenizer",
    "InvalidTokenizerError",
    "MismatchError",
    "Trajectory",
    "UnsupportedTokenizerError",
    "patch_tokenizer",
]

for _name in __all__:
    _names.name_after(__name__, globals()[_name])
