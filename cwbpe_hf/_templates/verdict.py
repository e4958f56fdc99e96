"""Caches the answer to whether the installed transformers renders chats as we do.

trial.py makes the comparison. The result is saved on disk beside the compiled tokenizers, so that a
later process can render without importing transformers.
"""

from __future__ import annotations

import contextlib
import json
import sys
from typing import TYPE_CHECKING, Any

import jinja2

from .._files import folder
from .._files.digests import digest
from .._hugging_face import load_code
from .plain import Chat, Preparation, copy_chat

if TYPE_CHECKING:
    from .trial import Trial

_MODULES = ("transformers.utils.chat_template_utils", "transformers.tokenization_utils_base")
_OF_JINJA = ("jinja2", "jinja2.compiler", "jinja2.filters", "jinja2.runtime", "jinja2.sandbox")
_MOST_SHAPES = 4096  # A client can make up keys without end.


def _chat_code() -> list[Any]:
    """Returns the member dicts of transformers' chat modules and base tokenizer class, or [] if
    transformers is not imported. They hold all that a program could replace to change how
    transformers renders."""
    if "transformers" not in sys.modules:
        return []
    modules = list(map(sys.modules.get, _MODULES))
    holders = [*modules, getattr(modules[1], "PreTrainedTokenizerBase", None)]
    return [getattr(holder, "__dict__", None) for holder in holders]


def _file_name() -> str:
    return f"chats-{digest(json.dumps([load_code.installed(), jinja2.__file__]).encode()):016x}"


def _read_saved() -> Any:
    """Returns the result that an earlier process saved, or None if there is none or if the source
    files of transformers or Jinja have changed since."""
    saved = folder.read(_file_name()) if folder.is_on() else None
    return saved if saved and load_code.stamps(saved["sources"]) == saved["sources"] else None


class Verdict:
    """Holds the result of comparing our rendering with transformers': how it prepares messages, and
    which shapes of message and option it treats as we do.

    A verdict is valid while transformers' chat code stays as it is. Threads share it: each fact is
    stored in one step, and does no harm if it is found twice.
    """

    def __init__(
        self, preparation: Preparation | None, trial: Trial | None, is_as_installed: bool
    ) -> None:
        self.preparation, self._trial, self._is_as_installed = preparation, trial, is_as_installed
        self._code = [members and dict(members) for members in _chat_code()]
        # The shapes that transformers is known to prepare as we do, and those that it does not.
        self._messages: set[int] = set()
        self._options: set[int] = set()
        self._others: set[int] = set()

    @staticmethod
    def load() -> Verdict | None:
        """Returns the verdict that an earlier process saved, or None if there is no valid one."""
        if not (saved := _read_saved()):
            return None
        verdict = Verdict(saved["preparation"] and Preparation(*saved["preparation"]), None, False)
        verdict._code, verdict._messages, verdict._options = [], *map(set, saved["shapes"])
        return verdict

    @staticmethod
    def compare(is_as_installed: bool) -> Verdict:
        """Compares our rendering with transformers' now, and returns a new `Verdict`.

        The verdict is saved for later processes only if `is_as_installed` is true, which means that
        no other code can have modified transformers yet.
        """
        from .trial import Trial, usual_messages, usual_options

        trial = Trial()
        verdict = Verdict(trial.find_preparation(), trial, is_as_installed)
        verdict._messages.update(copy_chat(usual_messages(), {}).message_shapes)
        for options in usual_options():
            verdict._options.update(copy_chat([{}], options).option_shapes)
        verdict._save()
        return verdict

    def _save(self) -> None:
        """Saves this result among the compiled files, for later processes. It saves nothing if the
        user's program could have replaced some of transformers' code."""
        if not (self._is_as_installed and folder.is_on()):
            return
        shapes = self._messages.copy(), self._options.copy()
        for ours, earlier in zip(shapes, (_read_saved() or {}).get("shapes", ()), strict=False):
            ours.update(earlier if len(earlier) < _MOST_SHAPES else ())
        sources = [sys.modules[name].__file__ or "" for name in (*_MODULES, *_OF_JINJA)]
        saved = {"preparation": self.preparation, "shapes": list(map(list, shapes))}
        folder.write(_file_name(), saved | {"sources": load_code.stamps(sources)})

    def is_current(self) -> bool:
        """Returns whether transformers' chat code is unchanged since this verdict was made."""
        with contextlib.suppress(Exception):  # A new member may refuse to be compared.
            return _chat_code() == self._code
        return False

    def covers(self, chat: Chat) -> bool:
        """Returns whether transformers prepares this chat's messages and options as we do.

        Messages or options with the same keys, role and kinds of value have the same *shape* (see
        `Chat`). Each new shape is compared with transformers only once.
        """
        if (
            chat.message_shapes.keys() <= self._messages
            and chat.option_shapes.keys() <= self._options
        ):
            return True
        if not self._trial:
            verdict = renew("transformers" not in sys.modules)
            return verdict.preparation == self.preparation and verdict.covers(chat)
        cases: list[tuple[set[int], int, list[Any], dict[str, Any]]] = []
        for shape, (index, *_) in chat.message_shapes.items():
            cases.append((self._messages, shape, [chat.messages[index]], {}))
        for shape, (index, *_) in chat.option_shapes.items():
            cases.append((self._options, shape, [], chat.options[index]))
        for known, shape, messages, options in cases:
            if shape in known:
                continue
            if shape in self._others or len(known) + len(self._others) >= _MOST_SHAPES:
                return False
            if not (
                self.preparation and self._trial.prepares_alike(self.preparation, messages, options)
            ):
                self._others.add(shape)
                return False
            known.add(shape)
        self._save()
        return True


_verdict: Verdict | None = None


def renew(is_as_installed: bool) -> Verdict:
    """Imports transformers, compares our rendering with it again, and returns the new verdict,
    which becomes the current one."""
    global _verdict
    _verdict = verdict = Verdict.compare(is_as_installed)
    return verdict


def try_as_installed(special_tokens: dict[str, Any]) -> None:
    """Compares our rendering with transformers', and saves the result for later processes. It must
    run right after our own import of transformers, before a program can change transformers."""
    renew(is_as_installed=True).covers(
        copy_chat([{"role": "user", "content": "Hi"}], special_tokens)
    )


def current() -> Verdict:
    """Returns the result of comparing our rendering with that of transformers as it is now.

    It reuses the last result or a saved one if that is still valid, and otherwise compares
    again."""
    global _verdict
    if (verdict := _verdict) and verdict.is_current():
        return verdict
    is_untouched = "transformers" not in sys.modules
    if is_untouched and (verdict := Verdict.load()):
        _verdict = verdict
        return verdict
    return renew(is_untouched)
