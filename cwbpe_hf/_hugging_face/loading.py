"""Loads tokenizers with transformers."""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from .._compile.fields import LFS_ADVICE, LFS_POINTER, decode_json, is_format_2, parse
from .._compile.specs import compile_pipeline
from .._core.errors import InvalidTokenizerError, UnsupportedTokenizerError
from .._files.links import link
from .load_inputs import WEIGHTS

_VOCABULARY_FILES = (
    "tokenizer*.json",
    "tekken.json",
    "vocab.*",
    "*.model",
    "*.spm",
    "*.gguf",
    "*.tiktoken",
)
_CONFIG_FILES = ("tokenizer_config.json", "special_tokens_map.json", "added_tokens.json")


def _as_utf8(file: Path) -> bytes | None:
    """Returns a JSON file's content in plain UTF-8, or None if it is missing or is so already.

    transformers cannot read other encodings, or a byte-order mark."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        if json.detect_encoding(stream.read(4)) == "utf-8":
            return None
    return decode_json(file.read_bytes()).encode()


def _explain_failure(folder: Path) -> None:
    """Looks in a tokenizer's folder for why it failed to load, and raises an error that says so.

    Returns normally if it finds no fault in the files."""
    for name in ("tokenizer.json", *_CONFIG_FILES):
        try:
            if (folder / name).is_file():
                read = compile_pipeline if name == "tokenizer.json" else parse
                read((folder / name).read_bytes())
        except InvalidTokenizerError as error:
            raise InvalidTokenizerError(f"{folder / name}: {error}") from None
    names = {file.name for file in folder.iterdir()}
    if "tokenizer.json" in names and is_format_2(parse((folder / "tokenizer.json").read_bytes())):
        raise UnsupportedTokenizerError(
            f"{folder / 'tokenizer.json'} is of format 2.0, and transformers cannot load it:"
            " pass the file itself, to IncrementalTokenizer.from_file or to the command"
        )
    if "vocab.json" in names and not names & {"tokenizer.json", "merges.txt"}:
        raise InvalidTokenizerError(f"{folder} has vocab.json, but no merges.txt or tokenizer.json")
    for file in sorted(filter(Path.is_file, folder.iterdir())):
        if file.name.startswith(("vocab", "merges", "tokenizer")):
            with file.open("rb") as stream:
                if stream.read(len(LFS_POINTER)) == LFS_POINTER.encode():
                    raise InvalidTokenizerError(f"{file}: {LFS_ADVICE}")


def _mirror(root: Path, subfolder: Path, replaced: dict[str, bytes | None], into: Path) -> None:
    """Fills the folder `into` with links that mirror `root`, with some files replaced.

    `replaced` maps the names of files in `subfolder` to their new bytes, or to None for no change.
    """
    for step in (*subfolder.parts, None):
        for file in root.iterdir():
            if data := replaced.get(file.name) if step is None else None:
                (into / file.name).write_bytes(data)
            elif file.name != step:
                link(into / file.name, file, (*WEIGHTS, ".git"))
        if step is not None:
            root, into = root / step, into / step
            into.mkdir()


def _load_folder(path: str, kwargs: dict[str, Any]) -> Any:
    """Loads a tokenizer from a local folder with `AutoTokenizer`, and explains any failure.

    `path` must be as the user wrote it, since transformers chooses some classes by that string."""
    from transformers import AutoTokenizer

    # transformers reads some settings from the root, so it must get `subfolder` as it was given.
    root, subfolder = Path(path), Path(kwargs.get("subfolder") or "")
    folder = root / subfolder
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
            return AutoTokenizer.from_pretrained(path, **kwargs)
        if subfolder.is_absolute() or ".." in subfolder.parts:
            root, subfolder, kwargs = folder, Path(), kwargs | {"subfolder": ""}
        with tempfile.TemporaryDirectory() as clean:
            _mirror(root, subfolder, recoded, Path(clean))
            return AutoTokenizer.from_pretrained(clean, **kwargs)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # Some broken files make Rust panic, which is not an Exception.
        _explain_failure(folder)
        if isinstance(error, ImportError):
            # transformers 4 imports protobuf to classify any failure, and so hides the real one.
            if error.__context__ is None or isinstance(error.__context__, ImportError):
                raise
            error = error.__context__
        if kwargs.keys() - {"subfolder"}:
            raise error  # The fault may lie in the arguments.
        raise InvalidTokenizerError(f"{folder}: transformers cannot load it: {error!r}") from error


def load_pretrained(name_or_path: str | os.PathLike[str], kwargs: dict[str, Any]) -> Any:
    path = Path(name_or_path)
    if path.is_file():
        raise ValueError(
            f"{path} is a file: pass its folder, or use IncrementalTokenizer.from_file"
        )
    if path.is_dir():
        subfolder = kwargs.get("subfolder") or ""
        return _load_folder(os.fspath(name_or_path) or ".", kwargs | {"subfolder": subfolder})

    from transformers import AutoTokenizer

    return AutoTokenizer.from_pretrained(name_or_path, **kwargs)
