"""Exact incremental BPE for Hugging Face tokenizers.

Start with `IncrementalSession.from_pretrained` to keep the ids of a growing text, or with
`patch_tokenizer` to speed up a transformers tokenizer.
"""

from . import _stored  # noqa: F401
from ._core import names as _names
from ._core.errors import (
    CwbpeError,
    InvalidTokenizerError,
    MismatchError,
    UnsupportedTokenizerError,
)
from ._core.version import VERSION as _VERSION
from ._drop_in.patch import patch_tokenizer
from ._episodes.recorder import Recorder, Turn
from ._episodes.rows import Row
from ._episodes.trajectory import Trajectory
from ._formats.messages import Message
from ._generation.loop import GenerationLoop
from ._text.public import IncrementalSession, IncrementalTokenizer

__version__ = _VERSION

__all__ = [
    "CwbpeError",
    "GenerationLoop",
    "IncrementalSession",
    "IncrementalTokenizer",
    "InvalidTokenizerError",
    "Message",
    "MismatchError",
    "Recorder",
    "Row",
    "Trajectory",
    "Turn",
    "UnsupportedTokenizerError",
    "patch_tokenizer",
]

for _name in __all__:
    if _name != "Message":  # which is only another name for a type of Python's
        _names.name_after(__name__, globals()[_name])
