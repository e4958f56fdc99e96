"""Applies each edit to a session and to plain bytes, and compares the session with Hugging Face."""

import codecs
import contextlib
import pickle


def common_prefix(a, b):
    return next(
        (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b))
    )


class NoAnswer(Exception):
    """Hugging Face panics on some overlapping added tokens, and if a regex backtracks too long."""


@contextlib.contextmanager
def panic_as_no_answer():
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise NoAnswer from None
        raise


class Mirror:
    def __init__(self, session, hf, *, special=True, errors="strict", offsets=True):
        self.session, self.hf, self.special, self.errors = session, hf, special, errors
        self.checks_offsets = offsets
        self.raw = b""
        self.history = []
        self.ids = self.encode(b"").ids
        self.stable = session.num_stable
        assert session.ids == self.ids

    def decode(self, raw):
        decoder = codecs.getincrementaldecoder("utf-8")(self.errors)
        return decoder.decode(raw), decoder.getstate()[0]

    def encode(self, raw):
        with panic_as_no_answer():
            return self.hf.encode(self.decode(raw)[0], add_special_tokens=self.special)

    def append(self, data):
        self.history.append(("append", data))
        self._check(self.raw + data, self.session.append(data), self.stable)

    def append_bytewise(self, data):
        for index in range(len(data)):
            self.append(data[index : index + 1])

    def truncate(self, num_bytes):
        self.history.append(("truncate", num_bytes))
        self._check(self.raw[:num_bytes], self.session.truncate(num_bytes), 0)

    def update(self, data):
        self.history.append(("update", data))
        self._check(data, self.session.update(data), 0)

    def fork(self):
        """Goes on with a fork, and wrecks the original to show that the two are independent."""
        self.history.append(("fork",))
        original, self.session = self.session, self.session.fork()
        original.update("something else")
        assert self.session.ids == self.ids, self

    def pickle(self):
        self.history.append(("pickle",))
        self.session = pickle.loads(pickle.dumps(self.session))
        assert self.session.ids == self.ids, self
        assert self.session.num_stable == self.stable, self

    def check_prefix(self, num_bytes):
        expected = self.encode(self.raw[:num_bytes]).ids
        assert self.session.ids_at(num_bytes) == expected, (num_bytes, self)
        assert self.session.count_at(num_bytes) == len(expected), (num_bytes, self)
        assert self.session.ids == self.ids, self

    def _check(self, raw, keep, promised):
        session, encoding = self.session, self.encode(raw)
        self.raw, ids = raw, encoding.ids
        assert session[keep:] == ids[keep:], self
        assert session.ids == ids, self
        assert keep == common_prefix(self.ids, ids), self
        assert (session.text, session.pending) == self.decode(raw), self
        assert session.num_bytes == len(raw), self
        self.ids, self.stable = ids, session.num_stable
        assert promised <= keep, self
        assert promised <= self.stable <= len(ids), self
        if self.checks_offsets:
            offsets = encoding.offsets
            assert session.offsets() == offsets, self
            assert session.offsets(keep) == offsets[keep:], self

    def __repr__(self):
        return f"text={self.raw!r} after {len(self.history)} edits ending {self.history[-12:]!r}"


def edit_at_random(mirror, rng, make_text, steps):
    """Mixes every edit, with cuts inside characters. `make_text` gives the next bytes to come."""
    text = b""  # the session always holds a prefix of this
    for _ in range(steps):
        held = len(mirror.raw)
        back = rng.randint(0, held) if rng.random() < 0.2 else max(0, held - rng.randint(0, 9))
        action = rng.choices(
            ["byte", "append", "truncate", "update", "fork", "pickle", "prefix"],
            [8, 8, 3, 3, 1, 0.3, 1],
        )[0]
        if action == "update":
            whole = mirror.decode(text[:back])[1]
            text = text[: back - len(whole)] + make_text()
            mirror.update(text[: rng.randint(back - len(whole), len(text))])
        elif action == "truncate":
            mirror.truncate(back)
        elif action == "prefix":
            mirror.check_prefix(back)
        elif action in ("fork", "pickle"):
            getattr(mirror, action)()
        else:
            text += make_text() if len(text) == held else b""
            mirror.append(
                text[held : held + (1 if action == "byte" else rng.randint(0, len(text)))]
            )
