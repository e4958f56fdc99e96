"""A call that raises leaves the caller's buffer unlocked. Also run under the sanitizers."""

import mmap

import pytest
from support import small

from cwbpe_hf import IncrementalSession
from cwbpe_hf.engine import Engine

TOKENIZER = small.compile_definition()
BAD = b"ok \xff" * 100

# Each takes a function that gives the buffer, so that no frame of the test holds a view.
CALLS = {
    "append": lambda give: TOKENIZER.session().append(give()),
    "update": lambda give: TOKENIZER.session().update(give()),
    "session": lambda give: TOKENIZER.session(give()),
    "constructor": lambda give: IncrementalSession(TOKENIZER, give()),
    "bad option": lambda give: IncrementalSession(TOKENIZER, give(), errors="ignore"),
    "encode": lambda give: TOKENIZER.encode(give()),
    "encode by name": lambda give: TOKENIZER.encode(text=give(), add_special_tokens=0),
    "batch": lambda give: TOKENIZER.encode_batch(["a", give()]),
    "lazy batch": lambda give: TOKENIZER.encode_batch(give() for _ in "ab"),
    "batch with another bad text": lambda give: TOKENIZER.encode_batch([give(), None]),
    "one text as a batch": lambda give: TOKENIZER.encode_batch(memoryview(give())),
    "append_ids": lambda give: TOKENIZER.session().append_ids(
        memoryview(give()).cast("B").cast("I")
    ),
    "stream": lambda give: Engine([]).stream().append(memoryview(give()).cast("B").cast("I")),
}
VIEWS = {
    "itself": lambda buffer: buffer,
    "a view": memoryview,
    "a view of wide items": lambda buffer: memoryview(buffer).cast("I"),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("call", CALLS)
def test_a_held_exception_keeps_no_buffer_locked(call, view):
    array = bytearray(BAD)
    with pytest.raises((TypeError, ValueError)) as first:
        CALLS[call](lambda: VIEWS[view](array))
    array.clear()

    with mmap.mmap(-1, len(BAD)) as mapped:
        mapped.write(BAD)
        with pytest.raises((TypeError, ValueError)) as second:
            CALLS[call](lambda: VIEWS[view](mapped))
    assert first.value.__traceback__
    assert second.value.__traceback__


@pytest.mark.parametrize("call", CALLS)
def test_the_callers_own_view_can_be_released(call):
    array = bytearray(BAD)
    with memoryview(array) as view, pytest.raises((TypeError, ValueError)) as held:
        CALLS[call](lambda: view)
    array.clear()
    assert held.value.__traceback__


def test_a_decoding_error_shows_the_bytes():
    session = TOKENIZER.session(b"a\xc3")
    with pytest.raises(UnicodeDecodeError) as held:
        session.append(bytearray(b"\xa9 \xff"))
    assert (held.value.object, held.value.start) == (b"\xc3\xa9 \xff", 3)
