"""Connects a session to a generating model: builds its input ids, and appends the sampled ids."""

from __future__ import annotations

from itertools import dropwhile
from typing import Any

from .._core.bridge import read_words
from .._core.errors import warn
from .._core.native import lib
from .._core.sequences import common_length
from .plain import END, PlainSession, count_of, fork_as, ids_as_array, read_seam, read_utf8

_TRIAL_CONTEXT_BYTES = 256
_SHOWN_BYTES = 40


def _suffix_ids(session: PlainSession) -> list[int]:
    """Returns the ids that the post-processor puts after the session's text, such as EOS."""
    return session._compiled.pipeline.suffix_ids if session._options["add_special_tokens"] else []


def _unshown_ids(session: PlainSession) -> list[int]:
    """Returns the ids that a model needs for appended bytes that are not yet in the session's ids.

    Those bytes are an unfinished last character, or a prefix such as ▁ that no text follows yet.
    Warns and returns [] if the vocabulary has no tokens for them.
    """
    try:
        return read_words(lib.cwbpe_session_unshown_ids, session._handle)
    except ValueError:
        pending = read_utf8(session, lib.CWBPE_PENDING)
        warn(
            f"the model cannot be shown the unfinished character {pending!r}: this"
            " vocabulary has no tokens for its bytes"
        )
        return []


def joined(ids: Any, more: list[int]) -> Any:
    """Returns the NumPy array `ids` with the ids in `more` appended."""
    import numpy

    return numpy.concatenate([ids, more]) if more else ids


def model_ids(session: PlainSession) -> tuple[Any, list[int]]:
    """Returns the ids that a model should read for a session, in two parts.

    The first is an array of the ids up to the last byte appended. The second lists the ids that a
    post-processor puts after them.
    """
    suffix, unshown = _suffix_ids(session), _unshown_ids(session)
    ids = ids_as_array(session)[: -len(suffix) or None]
    return joined(ids, unshown), suffix


def trial_of_end(session: PlainSession, start: int) -> PlainSession:
    """Returns a throwaway session whose ids end with `session[start:]`, on which to try appends.

    To be cheap, it holds only the end of the session's text. If that would give other ids, it is a
    full copy.
    """
    compiled, wanted = session._compiled, session._read(start, END)
    size = _TRIAL_CONTEXT_BYTES + sum(map(len, filter(None, compiled.spell(wanted))))
    if size < session.num_bytes:
        trial = PlainSession()
        trial._start(compiled, session._options)
        trial.append(read_utf8(session, lib.CWBPE_DECODED, -size).decode(errors="ignore"))
        trial.append(read_utf8(session, lib.CWBPE_PENDING))
        if trial[len(trial) - len(wanted) :] == wanted:
            return trial
    return fork_as(PlainSession, session)


class TextMark:
    """Remembers where a session's text ends, to tell later what appends have added.

    The cost does not depend on the length of the earlier text.
    """

    def __init__(self, session: PlainSession) -> None:
        seam = read_seam(session)
        # Ids that were taken for added tokens may turn out to begin a character. The next id can
        # then change their text, so the mark goes before them.
        doubted = session.num_bytes - seam.doubt_start if seam.doubt_count else 0
        self._session = session
        self._start = max(0, count_of(session, lib.CWBPE_NUM_DECODED_BYTES) - doubted)
        self._before = self._read()

    def _read(self) -> str:
        return read_utf8(self._session, lib.CWBPE_DECODED, self._start).decode(errors="ignore")

    def added(self) -> str:
        """Returns the text that the session has gained since this mark was made."""
        after = self._read()
        return after[common_length(self._before, after) :]


def append_generated(session: PlainSession, ids: list[int]) -> None:
    """Appends a model's sampled ids to the session, and skips any id that no token has.

    Models have more output rows than tokens, so they can sample such ids.
    """
    try:
        session.append_ids(ids)
    except ValueError:
        spelled = session._compiled.spell(ids)
        if None not in spelled:
            raise
        session.append_ids([id for id, data in zip(ids, spelled, strict=True) if data is not None])


def check_prompt(session: PlainSession, prompt: list[int]) -> None:
    """Warns if the ids of a generation prompt do not end as the session's text does.

    What the model generates would then not continue that text.
    """
    ids, suffix = model_ids(session)
    held = ids.tolist()
    if not prompt or not session.num_bytes or prompt == held + suffix:
        return
    compiled = session._compiled
    if suffix and prompt[-len(suffix) :] == suffix:
        prompt = prompt[: -len(suffix)] or prompt

    def spell(ids: list[int]) -> bytes:
        return b"".join(filter(None, compiled.spell(ids)))

    # A prompt cut from the end of the text may have gained padding, BOS and a space.
    body = list(dropwhile(compiled.pipeline.special_ids.__contains__, prompt)) or prompt[-1:]
    asked, end = spell(prompt), spell(body)
    end = end.removeprefix(b" ") or end
    texts = (
        read_utf8(session, lib.CWBPE_DECODED) + read_utf8(session, lib.CWBPE_PENDING),
        spell(held),
    )
    if any(text.endswith(end) or asked.endswith(text) for text in texts):
        return
    prompt_end, text_end = (
        data[-_SHOWN_BYTES:].decode(errors="replace") for data in (asked, texts[0])
    )
    warn(
        f"the prompt ends in {prompt_end!r} but the session in {text_end!r}, so what is generated"
        " does not continue the session's text. The cause may be token_healing=True (use"
        " GenerationLoop with heal=True), an encoder-decoder model, or an unrelated prompt"
    )
