"""Whatever a harness does, each turn is trained once, after exactly the ids that it read."""

import pickle
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.chats import TOOLS, chat_tokenizer, episode, tokens_in
from support.effort import rounds
from support.harness import Engine, Harness, check_rows
from support.templates import KINDS, MORE_REAL, REAL, pair

from cwbpe_hf import IncrementalTokenizer, Recorder

pytestmark = pytest.mark.filterwarnings("ignore:these ids seem to be a row of a padded batch")
both_modes = pytest.mark.parametrize("follows", [False, True], ids=["keeps ids", "follows"])


def check_choices(rng, recorder, engine):
    check_rows(recorder, engine)
    recorder = pickle.loads(pickle.dumps(recorder))
    for share in (0, 0.3, 0.7, 1):
        check_rows(recorder, engine, [turn for turn in recorder.finished if rng.random() < share])


def play(hf, tokenizer, follows, seed, has_calls=True):
    print("seed", seed)
    rng, engine = random.Random(seed), Engine(hf)
    recorder = Recorder(tokenizer, follow_template=follows)
    harness = Harness(rng, recorder, engine, has_calls=has_calls, pickles=True)
    harness.run(30)
    check_choices(rng, harness.recorder, engine)
    return sum(turn.parent is not None for turn in harness.recorder.finished)


@both_modes
@pytest.mark.parametrize("kind", [kind for kind in KINDS if not KINDS[kind].calls])
def test_our_templates(kind, follows):
    assert sum(play(*pair(kind), follows, seed) for seed in range(rounds(12)))


def takes_calls(template):
    for reasoning in ({}, {"reasoning_content": "hm"}):
        messages = episode("weather")
        messages = [m | reasoning if m["role"] == "assistant" else m for m in messages]
        options = {"tools": TOOLS, "tokenize": False, "add_generation_prompt": True}
        try:
            text = chat_tokenizer(template, []).apply_chat_template(messages, **options)
        except Exception:
            return None
    return text if "Alta1" in text and "weather: é 1" in text else None


# Four take no plain strings. The others need reasoning, more variables or a stop token.
UNFIT = """idefics2 idefics3 llava_next smolvlm IFM-K2-Horizon fireworks-ai-llama-3-firefunction-v2
    llama-cpp-rwkv-world""".split()  # noqa: SIM905


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "file",
    [file for file in REAL + MORE_REAL if file.stem not in UNFIT],
    ids=lambda file: file.stem,
)
def test_real_templates(file):
    template = file.read_text(encoding="utf-8")
    text = takes_calls(template)
    hf = chat_tokenizer(template, tokens_in(template.replace("\\n", "\n"), text or ""))
    for follows in (False, True):
        play(hf, IncrementalTokenizer.from_tokenizer(hf), follows, file.stem, bool(text))


@both_modes
def test_threads(follows):
    hf, tokenizer = pair("drops earlier reasoning")
    recorder, engine = Recorder(tokenizer, follow_template=follows), Engine(hf)
    harnesses = [Harness(random.Random(name), recorder, engine, name) for name in "abcd"]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda harness: harness.run(rounds(120)), harnesses))
    finally:
        sys.setswitchinterval(interval)
    check_choices(random.Random(0), recorder, engine)
