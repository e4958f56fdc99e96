"""An edit that a signal's handler interrupts changes nothing. Also run under the sanitizers."""

import json
import operator
import pickle
from functools import partial
from itertools import islice

import pytest
from support import small
from support.systems import signals
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf.engine import Engine

DEFINITION = json.dumps(small.definition())
HF = Tokenizer.from_str(DEFINITION)
TOKENIZER = IncrementalTokenizer.from_str(DEFINITION)
CALL = operator.methodcaller("__call__")
SHORT, LONG = "Hello ab", "abc é " * 500_000


def interrupted(start, edit, argument, last_words=lambda session: None):
    """A session whose edit has raised: after it was made, and before its result was stored."""

    def handle():
        if not results and session.num_bytes != before:
            last_words(session)
            raise KeyboardInterrupt

    for _ in range(10):  # A quick edit may fall between two signals.
        session = TOKENIZER.session(start)
        results, before = [], session.num_bytes
        try:
            with signals(handle) as send:
                calls = send, partial(getattr(session, edit), argument)
                results.extend(islice(map(CALL, calls), 1, 2))
        except KeyboardInterrupt:
            return session
    pytest.fail("no handler ran before the edit returned")


@pytest.mark.parametrize(
    ("start", "edit", "argument"),
    [
        (SHORT, "append", LONG),
        (SHORT, "append", "abc " * 500_000),
        (SHORT, "append", LONG.encode()),
        (SHORT, "append", bytearray(LONG.encode())),
        (SHORT, "append_ids", HF.encode("abc é ").ids * 200_000),
        (SHORT, "update", LONG),
        (LONG, "update", SHORT),
        (LONG, "update", LONG[:-6].encode() + b"x" * 500_000),
        (LONG, "truncate", 5),
    ],
    ids=lambda value: value if value in ("append", "append_ids", "update", "truncate") else "",
)
def test_an_interrupted_edit_is_undone(start, edit, argument):
    session, untouched = interrupted(start, edit, argument), TOKENIZER.session(start)
    assert pickle.dumps(session) == pickle.dumps(untouched)
    assert (session.ids, session.num_stable) == (untouched.ids, untouched.num_stable)
    session.truncate(3)
    session.append("abc")
    assert session.ids == HF.encode(start[:3] + "abc").ids


def test_what_a_handler_has_built_on_stays():
    session = interrupted(SHORT, "append", LONG, last_words=lambda edited: edited.append("!"))
    assert session.text == SHORT + LONG + "!"


def test_a_handler_that_does_not_raise_lets_the_edit_stand():
    session, lengths = TOKENIZER.session(SHORT), []
    with signals(lambda: lengths.append(session.num_bytes)):
        session.append(LONG)
    assert session.text == SHORT + LONG
    assert lengths[-1] == session.num_bytes


def test_an_interrupted_append_to_a_stream_is_undone():
    stream = Engine([(b"a", b"b")]).stream()
    stream.append(b"abc")

    def handle():
        if stream.last_token == b"ab":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), signals(handle):
        stream.append(b"ab" * 1_000_000)
    assert stream.tokens() == [b"ab", b"c"]
