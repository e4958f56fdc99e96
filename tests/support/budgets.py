"""What `head`, `tail` and `split` must give, by Hugging Face's count of every part of a text."""

import itertools
import json
import random
from functools import cache

import pytest

from cwbpe_hf import UnsupportedTokenizerError

from . import small
from .mirror import NoAnswer, panic_as_no_answer
from .random_tokenizers import random_definition


class Oracle:
    """With a `reach`, no head is taken to be longer than that."""

    def __init__(self, family, text, special=True, reach=None):
        self.tokenizer, self.hf = family
        self.text, self.special, self.reach = text, special, reach or len(text)
        self.count = cache(self._count)

    def _count(self, part):
        with panic_as_no_answer():
            return len(self.hf.encode(part, add_special_tokens=self.special))

    def head(self, text, budget):
        prefixes = (text[:end] for end in range(min(len(text), self.reach), -1, -1))
        return next(prefix for prefix in prefixes if self.count(prefix) <= budget)

    def tail(self, budget):
        """Several suffixes can be right, and every release finds the one that this search does. A
        wrong count for any suffix on the way would lead it elsewhere."""
        text, low, high, length = self.text, 0, None, 4 * (budget + 64)

        def count(length):
            return self.count(text[len(text) - length :])

        while True:
            length = min(length, len(text))
            low, high = (length, None) if count(length) <= budget else (low, high or length)
            if length == len(text) or count(length) > budget + 32:
                break
            length *= 2
        for guesses in itertools.chain([True, True], itertools.cycle([True, False])):
            if not high or high - low == 1:
                return text[len(text) - low :]
            share = (budget + 0.5 - count(low)) / (count(high) - count(low)) if guesses else 0.5
            length = low + min(max(1, round((high - low) * share)), high - low - 1)
            low, high = (length, high) if count(length) <= budget else (low, length)

    def own_count(self, part):
        with panic_as_no_answer():
            return len(self.hf.encode(part, add_special_tokens=False))

    def chunk(self, rest, budget, separators, shared=0):
        head = self.head(rest, budget)
        places = (
            (head.rfind(separator, len(head) // 2), separator)
            for separator in separators
            if head != rest
        )
        cuts = (head[:place] + separator for place, separator in places if place >= 0)
        return next((cut for cut in cuts if len(cut) > shared and self.count(cut) <= budget), head)

    def chunks(self, budget, separators):
        """None if a character does not fit."""
        chunks, rest = [], self.text
        while rest:
            if not (chunk := self.chunk(rest, budget, separators)):
                return None
            chunks.append(chunk)
            rest = rest[len(chunk) :]
        return chunks

    def check(self, budget, separators=()):
        text, options = self.text, {"add_special_tokens": self.special}
        case = text, budget, separators, options
        assert self.tokenizer.head(text, budget, **options) == self.head(text, budget), case

        tail = self.tokenizer.tail(text, budget, **options)
        assert tail == self.tail(budget), case
        assert self.count(tail) <= budget, case
        assert tail == text or self.count(text[-len(tail) - 1 :]) > budget, case

        if (chunks := self.chunks(budget, separators)) is None:
            with pytest.raises(ValueError, match="too small for the character"):
                self.tokenizer.split(text, budget, separators=separators, **options)
        else:
            found = self.tokenizer.split(text, budget, separators=separators, **options)
            assert found == chunks, case

    def shared_text(self, chunk, overlap, separators):
        """The overlap after a chunk, from `tail` and Hugging Face's counts."""
        tail = self.tokenizer.tail(chunk, overlap, add_special_tokens=False) if overlap else ""
        for separator in itertools.takewhile(bool, separators):
            places = range(len(separator), len(tail) // 2 + 1)
            for rest in (tail[end:] for end in places if tail.endswith(separator, 0, end)):
                if self.own_count(rest) <= overlap:
                    return rest
        return tail

    def check_overlap(self, budget, overlap, separators=()):
        """Returns how many chunks start inside the one before."""
        text, case = self.text, (self.text, budget, overlap, separators, self.special)
        options = {"separators": separators, "overlap": overlap, "add_special_tokens": self.special}
        spans, start, covered, allowed = [], 0, 0, overlap
        while covered < len(text):
            end = start + len(self.chunk(text[start:], budget, separators, covered - start))
            if end <= covered == start:
                with pytest.raises(ValueError, match="too small for the character"):
                    self.tokenizer.split_spans(text, budget, **options)
                return 0
            allowed = overlap if end > covered else allowed * 3 // 4
            spans += [(start, end)] * (end > covered)
            covered = max(covered, end)
            shared = self.shared_text(text[start:covered], allowed, separators)
            if len(shared) == covered - start:
                shared = self.shared_text(shared[1:], allowed, separators)
            start = covered - len(shared)
        assert self.tokenizer.split_spans(text, budget, **options) == spans, case
        assert self.tokenizer.split(text, budget, **options) == [text[a:b] for a, b in spans], case
        assert all(self.count(text[start:end]) <= budget for start, end in spans), case
        for before, after in itertools.pairwise(spans):
            assert before[0] < after[0] <= before[1] < after[1], case
            assert self.own_count(text[after[0] : before[1]]) <= overlap, case
        return sum(after[0] < before[1] for before, after in itertools.pairwise(spans))

    def check_every_budget(self, separators):
        most = max(self.count(self.text[:end]) for end in range(len(self.text) + 1))
        for budget in range(self.count(""), most + 1):
            self.check(budget, separators)


def for_random_tokenizers(check, count, first_seed=0, define=random_definition):
    checked = 0
    for seed in range(first_seed, first_seed + count):
        rng = random.Random(seed)
        definition = define(rng)
        try:
            check(small.family_of(definition), rng)
            checked += 1
        except (UnsupportedTokenizerError, NoAnswer):
            continue
        except BaseException:
            print(f"seed {seed}:", json.dumps(definition, ensure_ascii=False))
            raise
    assert checked > count / 2
