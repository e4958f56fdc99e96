"""Describes a model's chat format for `cwbpe-hf inspect`, as a `Trajectory` would learn it."""

from .._formats.learning import learn_format
from .._formats.stand_ins import QUESTION, UNNAMED
from .._formats.template import Template
from .._text.public import IncrementalTokenizer

# Some templates write tool calls only if there are tools.
_PARAMETERS = {"type": "object", "properties": {}}
_FUNCTION = {"name": UNNAMED, "description": "A tool.", "parameters": _PARAMETERS}
_TOOLS = [{"type": "function", "function": _FUNCTION}]


def describe_chat(tokenizer: IncrementalTokenizer) -> list[tuple[str, str]]:
    """Returns (label, value) lines that describe the tokenizer's chat format.

    If the format cannot be learned, a line gives the reason, and nothing is raised."""
    compiled, refusal = tokenizer._compiled, None
    if not compiled.chat.get("template") and not compiled.chat.get("own_code"):
        return [("chat format", "none")]
    for kwargs in ({"tools": _TOOLS}, {}):
        template = Template(compiled, False, kwargs)
        try:
            found = learn_format(template, [QUESTION])
        except ValueError as error:
            refusal = error
        else:
            return [("chat format", "learned"), *found.describe()]
    return [("chat format", f"refused: {refusal}")]
