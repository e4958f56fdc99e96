"""Hugging Face's offline BPE over continuous bytes, as an oracle for the engine."""

from collections.abc import Callable

from tokenizers import models


def offline_bpe(merges: list[tuple[bytes, bytes]]) -> Callable[[bytes], list[bytes]]:
    pairs = [(left.decode("latin-1"), right.decode("latin-1")) for left, right in merges]
    tokens = [*map(chr, range(256)), *(part for pair in pairs for part in (*pair, "".join(pair)))]
    model = models.BPE({token: i for i, token in enumerate(dict.fromkeys(tokens))}, pairs)
    return lambda data: [t.value.encode("latin-1") for t in model.tokenize(data.decode("latin-1"))]
