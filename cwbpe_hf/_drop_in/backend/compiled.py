"""Compiles a `tokenizers` backend as it is now, for use by a patched tokenizer.

Besides the tables that give the ids, the result has a copy of the post-processor and a cache of
token strings.
"""

from __future__ import annotations

import copy
import weakref
from typing import Any

from ..._compile.pipeline import Pipeline
from ..._core.errors import UnsupportedTokenizerError
from ..._hugging_face.snapshot import take_snapshot
from ..._text.compiled import Compiled, shared_pipeline
from ..rows.settings import NotOurs
from ..rows.special_tokens import Layout, find_layout

_MOST_KNOWN_TOKENS = 1 << 19


class CompiledBackend(Compiled):
    """Holds the compiled tables and the post-processor of a `tokenizers` backend in one state.

    It never changes, and all backends in the same state share it.
    """

    def __init__(self, pipeline: Pipeline, post_processor: Any) -> None:
        super().__init__(pipeline)
        self.handle = pipeline.handle
        # The string of each token, by id. `tokenize` fills them in as it meets them.
        self.known_tokens: list[str | None] = [None] * min(pipeline.id_limit, _MOST_KNOWN_TOKENS)
        self._post_processor = copy.deepcopy(post_processor)  # The live one can change in place.
        self._layouts: dict[tuple[int, bool], Layout | None] = {}

    def layout(self, sequences: int, add_special_tokens: bool) -> Layout:
        """Returns how a row arranges `sequences` texts and special tokens, or raises `NotOurs`."""
        key = sequences, add_special_tokens
        if key not in self._layouts:
            self._layouts[key] = find_layout(self._post_processor, *key)
        layout = self._layouts[key]
        if layout is None:
            raise NotOurs
        return layout


_shared: weakref.WeakValueDictionary[bytes, CompiledBackend] = weakref.WeakValueDictionary()


def _without_call_settings(definition: bytes) -> bytes:
    """Returns a `tokenizer.json` with its truncation and padding set to null.

    Those two come first in the file, and hold only what the last call left on the backend.
    """
    return (
        b'{"version":"1.0","truncation":null,"padding":null,'
        + definition[definition.index(b'"added_tokens"') :]
    )


def compile_backend(backend: Any, once_special: set[str]) -> CompiledBackend:
    """Returns the compiled form of `backend`, which all backends in the same state share.

    `once_special` has the tokens that were special earlier. Raises `UnsupportedTokenizerError` if
    the ids cannot be reproduced exactly.
    """
    snapshot = take_snapshot(backend, once_special)
    pipeline = shared_pipeline(_without_call_settings(snapshot.definition))
    snapshot.check_added_tokens(pipeline.added_tokens)
    for caveat in snapshot.caveats(pipeline.vocabulary_size):
        raise UnsupportedTokenizerError(caveat)
    return _shared.get(pipeline.definition) or _shared.setdefault(
        pipeline.definition, CompiledBackend(pipeline, backend.post_processor)
    )
