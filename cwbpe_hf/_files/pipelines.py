"""Loads a tokenizer's pipeline from its compiled file, or compiles it and writes that file.

A file is named after the checksum of its tokenizer.json. It also holds a copy of that JSON, so a
load that has the JSON compares the two, and two tokenizers with one checksum cannot be confused.
"""

from __future__ import annotations

import io
import os
import weakref
from typing import IO, Any

from .._compile.pipeline import Pipeline
from .._core.bridge import check, new_seed, take_ownership
from .._core.native import ffi, lib
from .._core.objects import Handle
from . import folder
from .digests import chunks, digest, digest_stream

_SMALLEST_KEPT = 1 << 18  # bytes of a tokenizer.json; a smaller one compiles in milliseconds

# A program may call `from_pretrained` for each of its sessions, and they share one pipeline.
_followed: weakref.WeakValueDictionary[tuple[Any, ...], Pipeline] = weakref.WeakValueDictionary()


def _name_of(definition: IO[bytes]) -> str:
    """Returns the name of the compiled file for a tokenizer.json."""
    return f"tables-{digest_stream(definition):016x}"


def _parts_of(model: Handle) -> list[memoryview]:
    """Returns views of the C model's tables, for saving in a compiled file."""
    parts = ffi.new("cwbpe_bytes[]", lib.CWBPE_MODEL_PARTS)
    lib.cwbpe_model_parts(model.pointer, parts)
    return [memoryview(ffi.buffer(part.data, part.len) if part.len else b"") for part in parts]


def _model_from(views: list[memoryview]) -> Handle | None:
    """Returns a C model that uses the saved tables in place, or None if they are invalid."""
    buffers = [ffi.from_buffer("uint8_t[]", view) for view in views]
    parts = ffi.new(
        f"cwbpe_bytes[{lib.CWBPE_MODEL_PARTS}]", [(part, len(part)) for part in buffers]
    )
    made = ffi.new("cwbpe_model **")
    status = lib.cwbpe_model_from_parts(parts, made)
    if status == lib.CWBPE_BAD_PARTS:
        return None
    check(status)
    # A handle drops its pointer after it has freed the model, and only then may the file go.
    return take_ownership("cwbpe_model", ffi.gc(made[0], lambda _, mapped=buffers: None))


def _restore(content: Any) -> Pipeline | None:
    model = _model_from(content["model"])
    return Pipeline(content["definition"], model, content["outline"]) if model else None


def _save(name: str, pipeline: Pipeline) -> None:
    parts, definition = _parts_of(pipeline.model), memoryview(bytes(pipeline.source))
    folder.write(name, {"model": parts, "outline": pipeline.outline, "definition": definition})


def _read_matching(name: str, definition: IO[bytes]) -> Any:
    """Returns the content of the compiled file `name`, if it was made from exactly `definition`.

    Otherwise returns None."""
    if not (content := folder.read(name)):
        return None
    rest = content["definition"]
    for chunk in chunks(definition):
        # Unlike `==`, `startswith` compares a view at the speed of memory.
        if len(chunk) > len(rest) or not chunk.startswith(rest[: len(chunk)]):
            return None
        rest = rest[len(chunk) :]
    return None if rest else content


def read_pipeline(file: IO[bytes]) -> Pipeline:
    """Returns the pipeline for an open tokenizer.json, from its compiled file if there is one.

    Otherwise it compiles the JSON, and saves the result if the JSON is large. JSON that has a
    compiled file is only read in chunks, because holding it whole would double the time."""
    if not file.seekable():
        return load_pipeline(file.read())
    is_large = file.seek(0, os.SEEK_END) >= _SMALLEST_KEPT
    name = _name_of(file) if is_large and folder.is_on() else ""
    if name and (content := _read_matching(name, file)) and (pipeline := _restore(content)):
        return pipeline

    from .._compile.specs import compile_pipeline

    file.seek(0)
    pipeline = compile_pipeline(file.read())
    if is_large:
        lib.cwbpe_trim_heap()
    if name:
        _save(name, pipeline)
    return pipeline


def load_pipeline(definition: bytes) -> Pipeline:
    return read_pipeline(io.BytesIO(definition))


def link_to(pipeline: Pipeline) -> list[Any]:
    """Returns JSON data with which another process can load this pipeline, by calling `follow`.

    The data names the compiled file, which is written now if it is missing. The other process has
    no tokenizer.json to compare that file with, so the data also holds a second checksum. Its seed
    is random, so that no tokenizer's author can craft a collision.
    """
    definition = io.BytesIO(pipeline.source)
    name, seed = _name_of(definition), new_seed()
    if not _read_matching(name, definition):
        _save(name, pipeline)
    return [name, seed, digest(pipeline.source, seed)]


def follow(link: list[Any]) -> Pipeline | None:
    """Returns the pipeline that a link from `link_to` names, or None if its file is unusable."""
    name, seed, expected = link
    content = folder.read(name)
    if not content or digest(content["definition"], seed) != expected:
        return None
    pipeline = _followed.get(tuple(link)) or _restore(content)
    return pipeline and _followed.setdefault(tuple(link), pipeline)
