"""All that threads may share, used by all of them at once. It matters most without the GIL.

`CWBPE_TEST_STRESS_SECONDS` makes it run longer."""

import contextlib
import copy
import gc
import json
import os
import pickle
import random
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from support import families, small, texts
from support.systems import IS_FREE_THREADED
from support.twins import describe, with_encodings
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer, Trajectory, patch_tokenizer

SECONDS = float(os.environ.get("CWBPE_TEST_STRESS_SECONDS", 3))
TEMPLATE = (
    "{% for m in messages %}{{ m.role }}:{{ m.content }}<|endoftext|>{% endfor %}"
    "{% if add_generation_prompt %}assistant:{% endif %}"
)
CALLS = [
    {},
    {"truncation": True, "max_length": 9, "padding": "max_length"},
    {"truncation": True, "max_length": 700, "return_overflowing_tokens": True},
    {"split_special_tokens": True, "return_offsets_mapping": True},
]
HI, ON = {"role": "user", "content": "Hi"}, {"role": "user", "content": "Go on"}


class Shared:
    """Each `use_` method takes one random step, and compares it with what Hugging Face gave."""

    def __init__(self, folder):
        self.tokenizer, self.hf = families.load("gpt2")
        self.folder, self.definition = folder, json.dumps(small.definition(padding=None))
        self.definition += " " * (1 << 18)  # large enough for a compiled file
        self.small_ids = Tokenizer.from_str(self.definition).encode("abc é").ids
        rng, corpora = random.Random(0), texts.corpora()
        self.prompt = corpora[0][:5000]
        self.endings = [texts.sample(rng, rng.choice(corpora), 300) for _ in range(12)]
        self.texts = [*self.endings, *(self.prompt + ending for ending in self.endings)]
        self.ids = {text: self.hf.encode(text).ids for text in self.texts}
        self.views = {text: memoryview(text.encode()) for text in self.texts}

        stock = copy.deepcopy(families.auto_tokenizer("gpt2"))
        stock.pad_token, stock.chat_template = stock.eos_token, TEMPLATE
        stock.model_max_length = 1 << 20
        stock.add_prefix_space = True  # transformers 4 refuses split words without it.
        self.patched = patch_tokenizer(copy.deepcopy(stock), cache_bytes=200_000)
        self.results = [
            (text, options, describe(stock(text, **options)))
            for text in self.texts
            for options in CALLS
        ]
        self.tokens = {text: stock.tokenize(text) for text in self.endings}
        self.words = self.endings[0].split()
        self.read = describe(with_encodings(stock(self.words, is_split_into_words=True)))
        self.result = self.patched(self.words, is_split_into_words=True)

        self.trajectory, self.sampled = Trajectory(stock, [HI]), stock.encode(" Yes<|endoftext|>")
        chat = [HI, {"role": "assistant", "content": " Yes"}, ON]
        self.chat_ids = stock.apply_chat_template(
            chat, add_generation_prompt=True, return_dict=False
        )
        self.played = self.trajectory.fork()

        self.base, self.edited = self.tokenizer.session(self.prompt), self.tokenizer.session()
        self.colours = [" red", " green", " blue" * 60]
        self.colour_ids = set(self.hf.encode("".join(self.colours)).ids)

    def use_the_tokenizer(self, rng):
        tokenizer, batch = self.tokenizer, rng.choices(self.texts, k=rng.choice([1, 60]))
        text, ids = batch[0], self.ids[batch[0]]
        assert tokenizer.encode(text) == tokenizer.encode(self.views[text]) == ids
        assert tokenizer.encode_batch(batch, num_threads=2) == [self.ids[item] for item in batch]
        assert b"".join(map(tokenizer.token_bytes, ids)) == text.encode()
        chunks = tokenizer.split(text, 64, overlap=8)
        assert max(len(self.hf.encode(chunk)) for chunk in chunks[:3]) <= 64

    def use_a_fork(self, rng):
        session, ending = self.base.fork(), rng.choice(self.endings)
        ids = session.ids
        for start in range(0, len(ending), 4):
            keep = session.append(ending[start : start + 4])
            ids[keep:] = session[keep:]
            assert session.num_stable <= len(ids)
        assert ids == self.ids[self.prompt + ending]

    def use_the_drop_in(self, rng):
        text, options, expected = rng.choice(self.results)
        assert describe(self.patched(text, **options)) == expected
        assert self.patched.encode(text) == self.ids[text]
        assert self.patched.tokenize(text := rng.choice(self.endings)) == self.tokens[text]
        if rng.random() < 0.01:
            assert self.patched.cache_info().delegated == 0
            self.patched.cache_clear()

    def use_one_result(self, rng):
        assert describe(with_encodings(self.result)) == self.read
        self.result = self.patched(self.words, is_split_into_words=True)

    def use_one_session(self, rng):
        session = self.edited
        for _ in range(50):
            with contextlib.suppress(RuntimeError):
                keep = session.append(rng.choice(self.colours))
                session.append_ids([min(self.colour_ids)])
                assert {*session[keep:], *session[-3:]} <= self.colour_ids
        with contextlib.suppress(RuntimeError):
            frozen = session.fork()
            assert frozen.ids == self.hf.encode(frozen.text).ids
            rng.choice([lambda: session.truncate(0), lambda: session.__init__(self.tokenizer)])()

    def use_trajectories(self, rng):
        fork = self.trajectory.fork()
        fork.append_sampled(self.sampled)
        fork.append_messages([ON])
        assert fork.ids == self.chat_ids
        played = self.played
        played.append_sampled(self.sampled, [-1.0] * len(self.sampled))
        frozen = played.fork()
        assert sum(frozen.loss_mask) == -sum(frozen.logprobs) == len(frozen) - len(self.trajectory)
        if len(frozen) > 300:
            self.played = self.trajectory.fork()

    def use_compiled_files(self, rng):
        if rng.random() < 0.2:
            shutil.rmtree(self.folder, ignore_errors=True)
            gc.collect(0)
        tokenizer = IncrementalTokenizer.from_str(self.definition)
        assert pickle.loads(pickle.dumps(tokenizer)).encode("abc é") == self.small_ids


def test_everything_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("CWBPE_COMPILED_DIR", str(tmp_path / "compiled"))
    shared = Shared(tmp_path / "compiled")
    uses = [getattr(shared, name) for name in dir(shared) if name.startswith("use_")]
    start = time.monotonic()

    def work(index):
        """In each phase, three of the four threads do the same, so that they meet."""
        rng, done = random.Random(index), set()
        while (share := (time.monotonic() - start) / SECONDS) < 1 or len(done) < len(uses):
            use = uses[int(share * 3 * len(uses)) % len(uses)] if index else rng.choice(uses)
            use(rng)
            done.add(use)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))


def test_importing_leaves_the_gil_as_it_is():
    code = "import sys, cwbpe_hf.engine; print(getattr(sys, '_is_gil_enabled', lambda: True)())"
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True)
    assert printed.strip() == str(not IS_FREE_THREADED)
