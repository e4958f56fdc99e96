"""Random tokenizers against Hugging Face. CWBPE_TEST_ROUNDS and CWBPE_TEST_SEED choose them."""

import json
import os
import random

from support.effort import rounds
from support.mirror import Mirror, NoAnswer, edit_at_random, panic_as_no_answer
from support.random_tokenizers import coin, random_definition, random_text
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer, UnsupportedTokenizerError

ROUNDS = int(os.environ.get("CWBPE_TEST_ROUNDS", rounds(400)))
FIRST_SEED = int(os.environ.get("CWBPE_TEST_SEED", "0"))


def check_tokenizer(rng, definition):
    tokenizer, hf = IncrementalTokenizer.from_str(definition), Tokenizer.from_str(definition)
    hf.encode_special_tokens = split = coin(rng, 0.2)

    def new_mirror(errors="strict"):
        special = coin(rng)
        session = tokenizer.session(
            add_special_tokens=special, split_special_tokens=split, errors=errors
        )
        return Mirror(session, hf, special=special, errors=errors)

    def damaged_text():
        text = random_text(rng).encode()
        return text[rng.randint(0, 1) : len(text) - rng.randint(0, 1)] + rng.randbytes(1)

    for _ in range(4):
        new_mirror().append_bytewise(random_text(rng, 20).encode()[:120])
    texts, special = [random_text(rng) for _ in range(12)], coin(rng)
    hf.encode_special_tokens = False
    with panic_as_no_answer():
        expected = [hf.encode(text, add_special_tokens=special).ids for text in texts]
    hf.encode_special_tokens = split
    for text, ids in zip(texts, expected, strict=True):
        assert tokenizer.encode(text, add_special_tokens=special) == ids, text
    assert tokenizer.encode_batch(texts, add_special_tokens=special) == expected, texts
    edit_at_random(new_mirror(), rng, lambda: random_text(rng).encode(), 80)
    edit_at_random(new_mirror("replace"), rng, damaged_text, 20)


def test_random_tokenizers_equal_hugging_face():
    refused = unanswered = 0
    for seed in range(FIRST_SEED, FIRST_SEED + ROUNDS):
        rng = random.Random(seed)
        definition = random_definition(rng)
        try:
            check_tokenizer(rng, json.dumps(definition))
        except UnsupportedTokenizerError:
            refused += 1
        except NoAnswer:
            unanswered += 1
        except BaseException:
            print(f"CWBPE_TEST_SEED={seed}", json.dumps(definition, ensure_ascii=False))
            raise
    exact = ROUNDS - refused - unanswered
    print(f"{exact} exact, {refused} refused, {unanswered} on which Hugging Face panics")
    assert exact >= 0.75 * ROUNDS
