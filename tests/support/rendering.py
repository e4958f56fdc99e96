"""Renders one chat with transformers, a patched tokenizer and a session, and compares them."""

import copy
import re
import warnings
from functools import cache

from cwbpe_hf import IncrementalSession, patch_tokenizer
from cwbpe_hf._templates.fast import fallbacks

from .chats import chat_tokenizer

_ADDRESS = re.compile(r"0x[0-9a-f]{8,}", re.IGNORECASE)


@cache
def sides():
    stock = chat_tokenizer(None, ["<|end|>"])
    session = IncrementalSession(stock, add_special_tokens=False)
    return stock, patch_tokenizer(copy.deepcopy(stock)), session


def outcome(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ResourceWarning)
        warnings.simplefilter("ignore", SyntaxWarning)  # Python's, on the code of a template
        try:
            result = call(*args, **options)
        except Exception as error:
            result = error
    shown = str(result) if isinstance(result, Exception) else repr(result)
    if isinstance(result, RecursionError):  # Its words depend on where the stack ends.
        shown = ""
    return type(result), _ADDRESS.sub("", shown), [str(warning.message) for warning in caught]


def _session_text(messages, tokenize, **options):
    session = sides()[2].fork()
    session.apply_chat_template(messages, **options)
    return session.text


def compare(template, messages, tokenize=False, **options):
    """Returns "ours" if we rendered a text, "theirs" if only transformers did, or "error"."""
    stock, patched, _ = sides()
    options |= {"chat_template": template, "tokenize": tokenize}
    given, before = repr((messages, options)), fallbacks.total()
    their_messages, their_options = copy.deepcopy((messages, options))
    expected = outcome(stock.apply_chat_template, their_messages, **their_options)
    may_change = repr((their_messages, their_options)) != given  # as transformers 4 lets a template
    for render in (patched.apply_chat_template, *[_session_text] * (not tokenize)):
        ours = copy.deepcopy((messages, options)) if may_change else (messages, options)
        assert outcome(render, ours[0], **ours[1]) == expected, (template, given[:3000])
    assert repr((messages, options)) == given
    if issubclass(expected[0], Exception):
        return "error"
    return "ours" if fallbacks.total() == before else "theirs"
