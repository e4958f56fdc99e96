"""`from_pretrained`, which keeps a *record* of what transformers gave, so that a later process need
not import it.

Only a process that has not imported transformers reads or writes a record, and it writes one only
if nothing but the arguments and the model's files decided the result.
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
    """One call of `from_pretrained` that may use a record."""

    def __init__(self, name: str, kwargs: dict[str, Any]) -> None:
        self._name, self._kwargs = name, kwargs
        self._hub = hub = None if os.path.exists(name) else Repository(name, kwargs)
        self._folder, self._is_online = (hub.folder, hub.is_online) if hub else (name, False)
        # transformers chooses some classes by the name, and so that of a folder counts too.
        self._request = [name, plain_arguments(kwargs), hub and hub.commit, load_code.installed()]
        self._files = list_files(self._folder, kwargs.get("subfolder"))

    def _name_and_key(self) -> tuple[str, str]:
        key = json.dumps([self._request, self._files])
        return f"record-{digest(key.encode()):016x}", key

    def recall(self) -> Compiled | None:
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
        if self._hub and self._is_online:
            self._hub.fetch()

    def record(self, hf: Any, compiled: Compiled, warnings: list[list[str]]) -> None:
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

    # What it says when it is imported is no warning of this load.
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
