"""Loads tokenizers with transformers, and takes snapshots of live ones."""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from .._compile.fields import LFS_ADVICE, LFS_POINTER, decode_json, parse
from .._compile.pipeline import Pipeline
from .._errors import InvalidTokenizerError, UnsupportedTokenizerError

_VOCABULARY_FILES = ("tokenizer*.json", "tekken.json", "vocab.*", "*.model", "*.spm", "*.gguf")
_CONFIG_FILES = ("tokenizer_config.json", "special_tokens_map.json", "added_tokens.json")


class Snapshot(NamedTuple):
    definition: bytes
    added_tokens: dict[int, str]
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
    added = backend.get_added_tokens_decoder()
    definition = _keep_former_specials(definition, backend, added)
    contents = {index: token.content for index, token in added.items()}
    if hf is backend:
        return Snapshot(definition, contents, backend.encode_special_tokens, {})

    from .chat import chat_settings

    return Snapshot(definition, contents, bool(hf.split_special_tokens), chat_settings(hf))


def _keep_former_specials(definition: bytes, backend: Any, added: dict[int, Any]) -> bytes:
    """A special token that is added again as an ordinary one stays special, but is not saved as
    such. Listing it twice has the same effect on loading."""
    former = {
        index
        for index, token in added.items()
        if not token.special
        and backend.id_to_token(index) == token.content
        and backend.decode([index, index]) != backend.decode([index, index], False)
    }
    if not former:
        return definition
    whole = json.loads(definition)
    whole["added_tokens"] = [
        listing
        for token in whole["added_tokens"]
        for listing in ([token | {"special": True}, token] if token["id"] in former else [token])
    ]
    return json.dumps(whole).encode()


def _as_utf8(file: Path) -> bytes | None:
    """The file in plain UTF-8, if it was saved in another form, which transformers cannot read."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        if json.detect_encoding(stream.read(4)) == "utf-8":
            return None
    return decode_json(file.read_bytes()).encode()


def _explain_failure(folder: Path) -> None:
    """Raises an error that names the cause, if one of the folder's files has it."""
    for name in ("tokenizer.json", *_CONFIG_FILES):
        try:
            if (folder / name).is_file():
                (Pipeline if name == "tokenizer.json" else parse)((folder / name).read_bytes())
        except InvalidTokenizerError as error:
            raise InvalidTokenizerError(f"{folder / name}: {error}") from None
    names = {file.name for file in folder.iterdir()}
    if "vocab.json" in names and not names & {"tokenizer.json", "merges.txt"}:
        raise InvalidTokenizerError(f"{folder} has vocab.json, but no merges.txt or tokenizer.json")
    for file in sorted(filter(Path.is_file, folder.iterdir())):
        if file.name.startswith(("vocab", "merges", "tokenizer")):
            with file.open("rb") as stream:
                if stream.read(len(LFS_POINTER)) == LFS_POINTER.encode():
                    raise InvalidTokenizerError(f"{file}: {LFS_ADVICE}")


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
    except (KeyboardInterrupt, SystemExit, MemoryError, ImportError):
        raise
    except BaseException as error:  # Some broken files make Rust panic, which is not an Exception.
        _explain_failure(folder)
        if kwargs:
            raise  # The fault may lie in the arguments.
        raise InvalidTokenizerError(f"{folder}: transformers cannot load it: {error!r}") from error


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
