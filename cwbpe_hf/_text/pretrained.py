"""`from_pretrained`. What transformers gave for the same inputs and code is taken from a *record*
among the compiled files, so that a later load need not import it."""

from __future__ import annotations

import json
import os
from typing import Any

from .._core.errors import warn
from .._core.native import lib
from .._files import folder, pipelines
from .._files.digests import digest
from .._files.layout import is_plain
from .._hugging_face import load_code, load_warnings
from .._hugging_face.load_inputs import Inputs, find_inputs, inputs_read
from .compiled import Compiled


def _key(inputs: Inputs, installed: list[Any]) -> tuple[str, str]:
    """The record's name, and the whole key, which it holds."""
    key = json.dumps([inputs.request, inputs.files, installed])
    return f"record-{digest(key.encode()):016x}", key


def _recall(inputs: Inputs, installed: list[Any]) -> Compiled | None:
    name, key = _key(inputs, installed)
    record = folder.read(name)
    if (
        not record
        or record["key"] != key
        or not record["serves_online" if inputs.is_online else "serves_offline"]
        or (record["was_quiet"] and not load_warnings.is_quiet())
        or not load_code.is_unchanged(record["code"])
        or not (pipeline := pipelines.follow(record["pipeline"]))
    ):
        return None
    load_warnings.repeat(record["warnings"])
    return Compiled(pipeline, record["split_special_tokens"], record["chat"])


def _load_and_record(
    name_or_path: str | os.PathLike[str],
    kwargs: dict[str, Any],
    before: Inputs,
    installed: list[Any],
) -> Compiled:
    # What it says when it is imported is no warning of this load.
    from transformers import AutoTokenizer  # noqa: F401

    from .._hugging_face.loading import load_pretrained

    with load_warnings.noted() as heard:
        hf = load_pretrained(name_or_path, kwargs)
    compiled, caveats = Compiled.with_caveats(hf)
    code, inputs = load_code.code_that_made(hf), inputs_read(before, hf, kwargs)
    if code and inputs and is_plain(compiled.chat) and not compiled.chat.get("own_code"):
        name, key = _key(inputs, installed)
        record = {
            "key": key,
            "code": code,
            "serves_online": inputs.is_online,  # Offline, the Hub's cache may lack a file.
            # transformers asks the Hub whether to apply this, and offline it guesses.
            "serves_offline": not (inputs.is_online and hf.init_kwargs.get("fix_mistral_regex")),
            "was_quiet": load_warnings.is_quiet(),
            "warnings": heard + [["UserWarning", caveat] for caveat in caveats],
            "pipeline": pipelines.link_to(compiled.pipeline),
            "split_special_tokens": compiled.split_special_tokens,
            "chat": compiled.chat,
        }
        folder.write(name, record)
    for caveat in caveats:
        warn(caveat)
    return compiled


def compile_pretrained(name_or_path: str | os.PathLike[str], kwargs: dict[str, Any]) -> Compiled:
    if folder.is_on() and (inputs := find_inputs(name_or_path, kwargs)):
        installed = load_code.installed()
        if compiled := _recall(inputs, installed):
            return compiled
        compiled = _load_and_record(name_or_path, kwargs, inputs, installed)
    else:
        from .._hugging_face.loading import load_pretrained

        compiled = Compiled.of(load_pretrained(name_or_path, kwargs))
    lib.cwbpe_trim_heap()  # transformers' tokenizer has just been freed.
    return compiled
