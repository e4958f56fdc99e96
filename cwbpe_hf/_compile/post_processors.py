"""Compiles the post-processor: the ids that it adds around a text, and how it trims offsets."""

from .._core.bridge import Spec, words
from .._core.native import lib
from . import limits
from .fields import Section, brief, expect
from .model import check_id


def _pair_id(component: Section, name: str) -> int:
    """Returns the id from a field that holds a [token, id] pair, such as "cls" or "sep"."""
    pair = component.get(name, list)
    if len(pair) != 2:
        raise component.invalid(f"{name} must be a token and its id, not {brief(pair)}")
    return check_id(pair[1], component.path_of(name))


def _template(component: Section) -> tuple[list[int], list[int]]:
    """Returns the ids that a TemplateProcessing puts before a single text, and those after it."""
    sides: list[list[int]] = [[]]
    for piece in component.sections("single"):
        if "Sequence" in piece.fields:
            piece.section("Sequence").choice("id", ("A",))
            sides.append([])
            continue
        name = piece.section("SpecialToken").get("id", str)
        tokens = component.section("special_tokens")
        if name not in tokens.fields:
            raise tokens.invalid(f"{brief(name)} is missing")
        token = Section(expect(tokens.fields[name], dict, tokens.path), tokens.path)
        sides[-1] += [check_id(value, token.path) for value in token.get("ids", list)]
        limits.TEMPLATE_IDS.check(len(sides[-1]), component.path)
    if len(sides) != 2:
        raise component.unsupported("TemplateProcessing that does not hold $A exactly once")
    return sides[0], sides[1]


def post_processor_type(component: Section) -> str:
    """Returns the type that Hugging Face takes a post-processor for.

    Hugging Face looks at the fields before the "type", which old files omit.
    """
    fields = component.fields.keys()
    if {"sep", "cls"} <= fields:
        trims = {"trim_offsets", "add_prefix_space"} <= fields
        return "RobertaProcessing" if trims else "BertProcessing"
    return "TemplateProcessing" if "single" in fields else component.get("type", str)


def compile_post_processors(root: Section) -> Spec:
    prefix: list[int] = []
    suffix: list[int] = []
    trims = []
    joined_prefix = False  # whether the prefix is in one encoding with the text's ids
    in_parts = False  # a template leaves several encodings, which the next would take for a pair
    for component in root.components("post_processor", "processors"):
        kind = post_processor_type(component)
        if kind in ("ByteLevel", "RobertaProcessing") and component.get("trim_offsets", bool):
            trims.append(
                lib.CWBPE_TRIM_KEEPS_FIRST_SPACE * component.get("add_prefix_space", bool)
                | lib.CWBPE_TRIM_AFTER_PREFIX * joined_prefix
            )
        if kind == "ByteLevel":
            continue
        if kind not in ("TemplateProcessing", "RobertaProcessing", "BertProcessing"):
            raise component.unsupported(f"the post-processor {brief(kind)}")
        if in_parts:
            raise component.unsupported(f"{kind} after a TemplateProcessing that adds tokens")
        if kind == "TemplateProcessing":
            before, after = _template(component)
            in_parts = len(component.get("single", list)) > 1
        else:
            before, after = [_pair_id(component, "cls")], [_pair_id(component, "sep")]
            joined_prefix = True
        prefix, suffix = before + prefix, suffix + after
    return {"prefix_ids": words(prefix), "suffix_ids": words(suffix), "trims": words(trims)}
