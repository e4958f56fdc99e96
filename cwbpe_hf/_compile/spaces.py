"""Skips the step that replaces each space with a character such as ▁, where that changes no id.

The model and the splits then read a space as that character. This saves a pass and a copy of the
text. It also makes pieces shorter in bytes, so that more of them fit in a key of the cache that
holds the ids of pieces.
"""

from bisect import bisect_right

from .._core.bridge import Spec, words
from .._core.native import lib
from .fields import Section
from .tables import joined_tokens, vocabulary_of

_SPACE = ord(" ")


def _with_space_as(code: int, split: Spec) -> Spec:
    """Returns a copy of a split's spec that treats a space like the code point `code`."""
    starts, values = split["classes"]["starts"], split["classes"]["values"]
    classes = dict(zip(starts, values, strict=True))
    for point, like in ((_SPACE + 1, _SPACE + 1), (_SPACE, code)):
        classes[point] = values[bisect_right(starts, like) - 1]
    points = sorted(classes)
    return split | {
        "classes": {"starts": words(points), "values": words(classes[point] for point in points)}
    }


def keep_spaces(model: Section, model_spec: Spec, tokenizer_spec: Spec) -> None:
    """Edits both specs so that spaces stay in the text and are read as their substitute, such as ▁.

    It does nothing unless only splits follow the stage that would replace the spaces.
    """
    before = [*tokenizer_spec["stages"]]
    splits: list[Spec] = []
    while before and before[-1]["kind"] == lib.CWBPE_STAGE_SPLIT:
        splits.insert(0, before.pop())
    last = before.pop() if before else {}
    replace = last.get("replace", {})
    if replace.get("pattern") != b" " or len(substitute := replace["content"].decode()) != 1:
        return
    # These options of the model read a piece's real bytes, or place its tokens by them.
    if any(model_spec[key] for key in ("byte_chars", "ignore_merges", "drops", "prefix", "suffix")):
        return
    vocab = vocabulary_of(model)
    if substitute not in vocab or " " in joined_tokens(vocab):
        return
    if replace["prefix"]:
        before.append(last | {"replace": replace | {"pattern": b""}})
    model_spec["space_as"] = code = ord(substitute)
    splits = [stage | {"split": _with_space_as(code, stage["split"])} for stage in splits]
    tokenizer_spec["stages"] = before + splits
