"""A short comparison with Hugging Face, for a Python that has only cffi and tokenizers."""

import json
import os
import pickle
import random
import tempfile

from support import small, texts
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer


def main():
    definition = json.dumps(small.definition(normalizer={"type": "NFC"})) + " " * (1 << 18)
    hf, rng = Tokenizer.from_str(definition), random.Random(0)
    samples = [texts.sample(rng, corpus, 3000) for corpus in texts.corpora() for _ in range(60)]
    expected = [hf.encode(text).ids for text in samples]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CWBPE_COMPILED_DIR"] = folder
        for _ in ("compiled", "mapped"):
            tokenizer = IncrementalTokenizer.from_str(definition)
            assert len(os.listdir(folder)) == 1
            assert tokenizer.encode_batch(samples, num_threads=2) == expected
    for text, ids in zip(samples[::20], expected[::20], strict=True):
        session = tokenizer.session()
        for byte in text.encode():
            session.append(bytes([byte]))
        assert pickle.loads(pickle.dumps(session)).ids == session.ids == ids, text
    long = "".join(samples) * 5
    assert tokenizer.session(long).ids == hf.encode(long).ids
    print(f"{len(samples)} texts are equal to Hugging Face")


if __name__ == "__main__":
    main()
