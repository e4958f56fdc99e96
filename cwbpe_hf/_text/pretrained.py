"""Implements `from_pretrained`, with a cache that lets later processes skip importing transformers.

A *record* is a cache file that holds what transformers gave for one call. Only a process that has
not imported transformers reads or writes a record, and it writes one only if nothing but the
arguments and the model's files decided the result.
"""

from __future__ import annotations

import contextlib
import json
import os
from typing import Any

from .._core.errors import warn
from .._core.native import lib
from .._files import folder, pipelines
from .._files.digests import digest
from .._files.layout import is_plain
from .._hugging_face import load_code, load_warnings
from .._hugging_face.load_hub import Repository
from .._hugging_face.load_inputs import is_made_from, list_files, plain_arguments
from .compiled import Compiled


class _Load:
    """Reads and writes the cached result of one call of `from_pretrained`."""

    def __init__(self, name: str, kwargs: dict[str, Any]) -> None:
        self._name, self._kwargs = name, kwargs
        self._hub = hub = None if os.path.exists(name) else Repository(name, kwargs)
        self._folder, self._is_online = (hub.folder, hub.is_online) if hub else (name, False)
        # transformers chooses some classes by the name, so even a folder's name is part of the key.
        self._request = [name, plain_arguments(kwargs), hub and hub.commit, load_code.installed()]
        self._files = list_files(self._folder, kwargs.get("subfolder"))

    def _name_and_key(self) -> tuple[str, str]:
        """Returns the name of this call's cache file, and the full key that the file must hold."""
        key = json.dumps([self._request, self._files])
        return f"record-{digest(key.encode()):016x}", key

    def recall(self) -> Compiled | None:
        """Returns the tokenizer that an earlier call cached, or None if no cached result is valid.

        The warnings of that earlier call are given again.
        """
        name, key = self._name_and_key()
        record = folder.read(name)
        if (
            not record
            or record["key"] != key
            or (self._is_online and not record["was_online"])  # The cache may have lacked a file.
            or (record["was_quiet"] and not load_warnings.is_quiet())
            or load_code.stamps(record["sources"]) != record["sources"]
            or not (pipeline := pipelines.follow(record["pipeline"]))
        ):
            return None
        if self._hub and self._hub.outage:
            load_warnings.log("huggingface_hub", self._hub.outage)
        load_warnings.repeat(record["warnings"])
        return Compiled(pipeline, record["split_special_tokens"], record["chat"])

    def fetch(self) -> None:
        """Downloads the tokenizer's main files, if it is on the Hub and the Hub can be reached."""
        if self._hub and self._is_online:
            self._hub.fetch()

    def record(self, hf: Any, compiled: Compiled, warnings: list[list[str]]) -> None:
        """Caches this call's result, if only the arguments and the model's files decided it."""
        files = list_files(self._folder, self._kwargs.get("subfolder"))
        if (
            (self._is_online or files == self._files)  # A commit's files never change.
            and (sources := load_code.sources_of(hf))
            and is_plain(compiled.chat)
            and not compiled.chat.get("own_code")
            and is_made_from(hf, [os.path.join(self._folder, name) for name in files])
            and (not self._hub or self._hub.decided(hf))
        ):
            self._files = files
            name, key = self._name_and_key()
            record = {
                "key": key,
                "sources": load_code.stamps(sources),
                "was_online": self._is_online,
                "was_quiet": load_warnings.is_quiet(),
                "warnings": warnings,
                "pipeline": pipelines.link_to(compiled.pipeline),
                "split_special_tokens": compiled.split_special_tokens,
                "chat": compiled.chat,
            }
            folder.write(name, record)

            from .._templates import verdict

            verdict.try_as_installed(compiled.chat.get("special_tokens", {}))


def compile_pretrained(name_or_path: str | os.PathLike[str], kwargs: dict[str, Any]) -> Compiled:
    """Loads and compiles a tokenizer by Hub name or path, from the cache or with transformers."""
    load = None
    if load_code.is_untouched() and folder.is_on() and plain_arguments(kwargs) is not None:
        with contextlib.suppress(Exception):  # transformers meets the same fault, and explains it.
            load = _Load(os.fspath(name_or_path), kwargs)
    if load and (compiled := load.recall()):
        return compiled
    try:
        if load:
            load.fetch()
    except Exception:
        load = None

    # Imported first, so that warnings from the import are not recorded as warnings of this load.
    from transformers import AutoTokenizer  # noqa: F401

    from .._hugging_face.loading import load_pretrained

    with contextlib.ExitStack() as stack:
        heard = stack.enter_context(load_warnings.noted()) if load else []
        hf = load_pretrained(name_or_path, kwargs)
    compiled, caveats = Compiled.with_caveats(hf)
    if load:
        with contextlib.suppress(OSError):
            load.record(hf, compiled, heard + [["UserWarning", caveat] for caveat in caveats])
    for caveat in caveats:
        warn(caveat)
    del hf
    lib.cwbpe_trim_heap()
    return compiled
