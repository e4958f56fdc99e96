"""Implements `Row.expand`, which replaces each image's placeholder with a processor's ids.

The processor gets each placeholder as text, together with the prompt text around it, since what the
processor adds can merge with that text into other tokens. It never gets text that the model wrote.
Nor does it get text that it would encode to other ids than the row has, such as a sanitized control
token.
"""

from __future__ import annotations

import os
from array import array
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy
from transformers import is_torch_available

from .._core.errors import UnsupportedTokenizerError
from .segments import PROMPTED, Columns

Span = tuple[int, int]


class Expanded(NamedTuple):
    columns: Columns
    turns: list[Span]
    inputs: dict[str, Any]  # all that the processor gives, as arrays with a batch of one


class _Text:
    """Decodes and encodes pieces of a row with the processor's tokenizer. Pieces are separated by
    the `border`, the end-of-text token, which never merges with the text beside it."""

    def __init__(self, tokenizer: Any) -> None:
        self._tokenizer, added = tokenizer, tokenizer.get_added_vocab()
        self.control = {id for text, id in added.items() if not text.isspace()}
        if tokenizer.eos_token_id not in self.control:
            raise UnsupportedTokenizerError("the processor's tokenizer has no eos_token")
        self.border: str = tokenizer.eos_token
        self.border_id: int = tokenizer.eos_token_id

    def decode(self, ids: Sequence[int]) -> str:
        # After a token, a decoder does not take a leading space for a prefix.
        text: str = self._tokenizer.decode(
            [self.border_id, *ids], clean_up_tokenization_spaces=False
        )
        return text.removeprefix(self.border)

    def survives(self, ids: Sequence[int]) -> bool:
        """Returns whether decoding these ids and encoding the text gives the same ids again."""
        text = self.border + self.decode(ids) + self.border
        again = self._tokenizer.encode(text, add_special_tokens=False, verbose=False)
        return bool(again == [self.border_id, *ids, self.border_id])


def _placeholder_id(processor: Any, written: Sequence[int], text: _Text) -> int | None:
    """Returns the id that stands for an image in the row, or raises if the template and the
    processor disagree about it. `written` are the control tokens that the template writes for an
    image, and are empty if the row has no image."""
    token = getattr(processor, "image_token", None)
    id = processor.tokenizer.get_added_vocab().get(str(token))
    if id in written or not written:
        return id  # type: ignore[no-any-return]
    if len(written) == 1 and written[0] in text.control:
        return written[0]
    raise UnsupportedTokenizerError(
        f"the template does not write this processor's image token, {token!r}; use the processor"
        " of the model whose tokenizer and template made the row"
    )


def _reach(columns: Columns, text: _Text, start: int, step: int) -> int:
    """Returns how many ids next to an image's placeholder can be given to the processor as text.

    They are counted from index `start`, forwards if `step` is 1 and backwards if it is -1. They
    must belong to a prompt, include no control token, and stay the same when decoded and encoded
    again.
    """
    (ids, kinds, _), count = columns, 0
    while 0 <= (at := start + step * count) < len(ids):
        if kinds[at] != PROMPTED or ids[at] in text.control:
            break
        count += 1
    while count:
        first = start if step > 0 else start - count + 1
        if text.survives(ids[first : first + count]):
            break
        count = count // 2 if count > 16 else count - 1
    return count


def _spans_around(columns: Columns, text: _Text, places: list[int]) -> list[Span]:
    """Returns the ranges of ids to give to the processor: the placeholder at each of `places`, with
    the prompt text around it."""
    spans: list[Span] = []
    for earlier, place in pairwise([0, *places]):
        start = place - _reach(columns, text, place - 1, -1)
        end = place + 1 + _reach(columns, text, place + 1, 1)
        if spans and start <= spans[-1][1]:
            # Each half of the text between two images may survive, and the whole not.
            is_whole = text.survives(columns.ids[earlier + 1 : place])
            start = spans.pop()[0] if is_whole else spans[-1][1]
        spans.append((start, end))
    return spans


def _process(processor: Any, prompt: str, images: Sequence[Any]) -> dict[str, Any]:
    """Runs the processor on the text and the images, and returns its outputs with tensors as NumPy
    arrays."""
    from transformers.image_utils import load_image

    named = (os.fspath(image) if isinstance(image, os.PathLike) else image for image in images)
    opened = [load_image(image) if isinstance(image, str) else image for image in named]
    # Some processors give only torch's tensors.
    tensors = "pt" if is_torch_available() else "np"
    result = processor(
        text=[prompt],
        images=[opened] if opened else None,
        add_special_tokens=False,
        return_tensors=tensors,
    )
    return {
        key: value.cpu().numpy() if hasattr(value, "cpu") else value
        for key, value in result.items()
    }


def expand(
    columns: Columns,
    turns: Sequence[Span],
    images: Sequence[Any],
    written: Sequence[int],
    processor: Any,
) -> Expanded:
    """Replaces each image's placeholder in a row with the processor's ids, and moves the other
    columns and the turns to fit. `written` are the control tokens that the template writes for an
    image."""
    if not (hasattr(processor, "tokenizer") and hasattr(processor, "image_processor")):
        name = type(processor).__name__
        raise TypeError(
            f"expected a processor of images and text, as AutoProcessor gives, not {name}"
        )
    text, (ids, kinds, logprobs) = _Text(processor.tokenizer), columns
    placeholder = _placeholder_id(processor, written, text)
    places = [place for place, id in enumerate(ids) if id == placeholder]
    if len(places) != len(images):
        in_turns = any(kinds[place] != PROMPTED for place in places)
        cause = "the model sampled one" if in_turns else "the text of a message spells one"
        raise ValueError(
            f"the row has {len(places)} image placeholders, but {len(images)} images"
            + f": {cause}" * (len(places) > len(images))
        )
    spans = _spans_around(columns, text, places)
    # With two borders at each end, no other array has this length by chance.
    texts = ["", "", *(text.decode(ids[start:end]) for start, end in spans), "", ""]
    inputs = _process(processor, text.border.join(texts), images)
    given = inputs["input_ids"][0]
    borders = numpy.flatnonzero(given == text.border_id).tolist()
    if len(borders) != len(texts) - 1:
        raise UnsupportedTokenizerError("this processor writes the end of text for an image")

    # For each id of the new row, `kept` is its index in the old row, or -1 if it is new.
    # `taken` is its index in the processor's arrays; an id of the old row uses that of a border.
    kept, taken, done = [], [], 0
    for (start, end), (before, after) in zip(spans, pairwise(borders[1:]), strict=False):
        kept += [*range(done, start), *[-1] * (after - before - 1)]
        taken += [*[before] * (start - done), *range(before + 1, after)]
        done = end
    kept += range(done, len(ids))
    taken += [borders[-1]] * (len(ids) - done)
    for key, value in inputs.items():
        if getattr(value, "shape", ())[:2] == (1, len(given)):
            if not numpy.array_equal(value[0, borders[0]], value[0, borders[1]]):
                raise UnsupportedTokenizerError(
                    f"this processor's {key} depends on each id's place"
                )
            inputs[key] = value[:, taken]
    is_kept = numpy.array(kept) >= 0

    def moved(column: Any, dtype: Any, fresh: Any) -> bytes:
        values = numpy.frombuffer(column, dtype)[kept]
        return bytes(numpy.where(is_kept, values, fresh).astype(dtype))

    new_ids = array("q", moved(ids, numpy.int64, inputs["input_ids"][0]))
    inputs["input_ids"] = numpy.array(new_ids, numpy.int64)[None]
    new = Columns(
        new_ids, moved(kinds, numpy.uint8, PROMPTED), array("d", moved(logprobs, numpy.float64, 0))
    )
    place_of = {old: place for place, old in enumerate(kept)}
    return Expanded(new, [(place_of[start], place_of[end - 1] + 1) for start, end in turns], inputs)
