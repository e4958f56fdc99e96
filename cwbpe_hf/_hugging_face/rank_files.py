"""Notices a tokenizer that transformers has converted from a bare rank file of tiktoken's."""

import os
import re
from typing import Any

_FIRST_LINE = re.compile(rb"[A-Za-z0-9+/]+=* \d+\r?\n")


def guessed_pattern(hf: Any) -> list[str]:
    """Returns a list with a warning if transformers guessed the split regex of `hf`, or else [].

    It guesses when it converts a bare tiktoken rank file, which does not say how a text is split.
    """
    path = getattr(hf, "init_kwargs", {}).get("vocab_file") or getattr(hf, "vocab_file", None)
    if not isinstance(path, (str, os.PathLike)) or not os.path.isfile(path):
        return []
    if os.path.exists(os.path.join(os.path.dirname(path), "tokenizer.json")):
        return []
    try:
        with open(path, "rb") as file:
            is_ranks = _FIRST_LINE.match(file.readline(256))
    except OSError:
        return []
    warning = (
        f"transformers has converted the rank file {os.path.basename(path)} and guessed the pattern"
        " that splits a text, so its ids and ours may differ from the model's real ones. Load the"
        " model's own class with trust_remote_code=True, or pass a tiktoken.Encoding with the"
        " model's pattern to from_tokenizer"
    )
    return [warning] if is_ranks else []
