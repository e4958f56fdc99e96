"""Finds a model's commit on the Hub, and makes sure that the cache has its tokenizer's files."""

from __future__ import annotations

import os
import posixpath
import re
from typing import Any

# transformers takes a file that it fails to fetch for an absent one, and may ask again later in the
# same load. So we fetch these first, and the load finds them in the cache.
_FETCHED_FIRST = re.compile(
    r"(config|tokenizer|tokenizer_config|special_tokens_map|added_tokens|tekken)\.json"
    r"|chat_template\.jinja|additional_chat_templates/[^/]*\.jinja"
)


class Repository:
    """A model's repository on the Hub and in the local cache, for one `from_pretrained` call."""

    def __init__(self, name: str, kwargs: dict[str, Any]) -> None:
        """Finds the commit that the revision in `kwargs` names, on the Hub or else in the cache.

        Raises if the Hub refuses, or if it cannot be asked and the cache has no commit."""
        from huggingface_hub import constants

        self._name, self._subfolder = name, kwargs.get("subfolder") or ""
        self._revision: str = kwargs.get("revision") or "main"
        self._access: dict[str, Any] = {"revision": self._revision, "token": kwargs.get("token")}
        self._cache = os.path.expanduser(kwargs.get("cache_dir") or constants.HF_HUB_CACHE)
        self._root = os.path.join(self._cache, "--".join(["models", *name.split("/")]))
        self._is_pinned = bool(re.fullmatch("[0-9a-f]{40}", self._revision))
        self.is_online = not (constants.HF_HUB_OFFLINE or kwargs.get("local_files_only"))
        self.outage = ""
        self._info: Any = self._ask() if self.is_online and not self._is_pinned else None
        self.commit = str(self._info.sha) if self._info else self._cached_commit()
        self.folder = os.path.join(self._root, "snapshots", self.commit)

    def _ask(self) -> Any:
        """Returns the Hub's information on the model, or None after noting an outage."""
        from huggingface_hub import constants, model_info

        try:
            return model_info(self._name, timeout=constants.HF_HUB_ETAG_TIMEOUT, **self._access)
        except Exception as error:  # The Hub's client has changed its HTTP library twice.
            status = getattr(getattr(error, "response", None), "status_code", 500)
            if isinstance(error, ValueError) or (status < 500 and status != 429):
                raise
            self.is_online = False
            self.outage = f"The Hub is not available ({error}), so the cached {self._name} is used."
            return None

    def _cached_commit(self) -> str:
        if self._is_pinned:
            return self._revision
        with open(os.path.join(self._root, "refs", self._revision), "rb") as file:
            return file.read().decode().strip()

    def _listed(self) -> set[str]:
        """Returns the names of the files that the Hub lists for the commit."""
        return {file.rfilename for file in self._info.siblings}

    def fetch(self) -> None:
        """Downloads the files that every kind of tokenizer reads, or raises."""
        from huggingface_hub import hf_hub_download

        self._info = self._info or self._ask()
        for file in sorted(self._listed()):
            if _FETCHED_FIRST.fullmatch(file.removeprefix(posixpath.join(self._subfolder, ""))):
                hf_hub_download(self._name, file, cache_dir=self._cache, **self._access)
                # This raises if an outage made the download fall back on an older commit's file.
                os.stat(os.path.join(self.folder, file))

    def decided(self, hf: Any) -> bool:
        """Returns whether this commit's files alone decided how the tokenizer `hf` was loaded.

        Only then can the result of the load be cached under the commit.
        """
        import transformers.utils
        from huggingface_hub import constants

        listed = self._listed() if self.is_online else set()
        wanted = {posixpath.join(self._subfolder, name) for name in hf.vocab_files_names.values()}
        # Without a tokenizer.json, transformers picks a vocabulary from a list that it asks for.
        if posixpath.join(self._subfolder, "tokenizer.json") not in listed and any(
            name.endswith(("tekken.json", ".model")) for name in listed - wanted
        ):
            return False
        # transformers 4 has variables of its own that move the Hub's cache.
        cache = getattr(transformers.utils, "TRANSFORMERS_CACHE", constants.HF_HUB_CACHE)
        return (
            all(os.path.exists(os.path.join(self.folder, name)) for name in listed & wanted)
            and not hf.init_kwargs.get("fix_mistral_regex")  # Its effect depends on a Hub query.
            and (cache, self.commit) == (constants.HF_HUB_CACHE, self._cached_commit())
        )
