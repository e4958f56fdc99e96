"""Loads tokenizers with transformers, and takes snapshots of live ones."""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from .._compile.fields import decode_json, parse
from .._compile.pipeline import Pipeline
from .._errors import InvalidTokenizerError, UnsupportedTokenizerError

_VOCABULARY_FILES = ("tokenizer*.json", "tekken.json", "vocab.*", "*.model", "*.spm", "*.gguf")
_CONFIG_FILES = ("tokenizer_config.json", "special_tokens_map.json", "added_tokens.json")


class Snapshot(NamedTuple):
    definition: bytes
    added_ids: list[int]
    split_special_tokens: bool
    chat: dict[str, Any]


def take_snapshot(hf: Any) -> Snapshot:
    import tokenizers

    backend = getattr(hf, "backend_tokenizer", hf)
    if not isinstance(backend, tokenizers.Tokenizer):
        if hasattr(hf, "convert_tokens_to_ids"):
            raise UnsupportedTokenizerError(
                f"{type(hf).__name__} is not supported: it has no `tokenizers` backend"
            )
        raise TypeError(
            f"expected a tokenizers.Tokenizer or a transformers tokenizer, not {type(hf).__name__}"
        )
    try:
        definition = backend.to_str().encode()
    except Exception as error:  # tokenizers raises no narrower class
        raise UnsupportedTokenizerError(
            f"custom Python components are not supported: {error}"
        ) from None
    added_ids = sorted(backend.get_added_tokens_decoder())
    if hf is backend:
        return Snapshot(definition, added_ids, backend.encode_special_tokens, {})

    from .chat import chat_settings

    return Snapshot(definition, added_ids, bool(hf.split_special_tokens), chat_settings(hf))


def _as_utf8(file: Path) -> bytes | None:
    """The file in plain UTF-8, if it was saved in another form, which transformers cannot read."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        if json.detect_encoding(stream.read(4)) == "utf-8":
            return None
    return decode_json(file.read_bytes()).encode()


def _explain_failure(folder: Path) -> None:
    """Raises an error that names the cause, if that lies in one of the folder's JSON files."""
    for name in ("tokenizer.json", *_CONFIG_FILES):
        try:
            if (folder / name).is_file():
                (Pipeline if name == "tokenizer.json" else parse)((folder / name).read_bytes())
        except InvalidTokenizerError as error:
            raise InvalidTokenizerError(f"{folder / name}: {error}") from None


def _load_folder(folder: Path, kwargs: dict[str, Any]) -> Any:
    from transformers import AutoTokenizer

    names = {file.name for pattern in _VOCABULARY_FILES for file in folder.glob(pattern)}
    if not names.difference(_CONFIG_FILES) and not any(key.endswith("_file") for key in kwargs):
        # transformers would build an empty tokenizer from the model's type alone.
        raise InvalidTokenizerError(
            f"{folder} holds no tokenizer: it has no tokenizer.json, no vocab.json with merges.txt,"
            " and no tokenizer.model"
        )
    try:
        recoded = {name: _as_utf8(folder / name) for name in ("tokenizer.json", *_CONFIG_FILES)}
        if not any(recoded.values()):
            return AutoTokenizer.from_pretrained(str(folder), **kwargs)
        with tempfile.TemporaryDirectory() as clean:
            for file in folder.iterdir():
                if data := recoded.get(file.name):
                    Path(clean, file.name).write_bytes(data)
                else:
                    Path(clean, file.name).symlink_to(file.resolve())
            return AutoTokenizer.from_pretrained(clean, **kwargs)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # Some broken files make Rust panic, which is not an Exception.
        _explain_failure(folder)
        raise


def load_pretrained(name_or_path: str | os.PathLike[str], kwargs: dict[str, Any]) -> Any:
    path = Path(name_or_path)
    if path.is_file():
        raise ValueError(
            f"{path} is a file: pass its folder, or use IncrementalTokenizer.from_file"
        )
    if path.is_dir():
        return _load_folder(path / (kwargs.pop("subfolder", None) or ""), kwargs)

    from transformers import AutoTokenizer

    return AutoTokenizer.from_pretrained(name_or_path, **kwargs)
