"""Random mixes of all the calls, against a plain model of lists."""

import copy
import pickle
import random

import pytest
from support.chats import encode, hf_ids, user
from support.effort import rounds
from support.templates import pair

from cwbpe_hf import Trajectory

WORDS = ["and", " and", "ll", "é", "\n", "a", "n", "<think>", " "]


def common(first, second):
    pairs = enumerate(zip(first, second, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(first), len(second)))


class Model:
    """A list of messages, in which a sampled turn has its ids and log-probabilities."""

    def __init__(self, hf, messages):
        self.hf, self.messages, self.turns = hf, messages, {}
        [self.stop] = encode(hf, "<|end|>")

    def is_open(self):
        return len(self.messages) - 1 in self.turns

    def columns(self):
        """The ids between turns are cut from those that transformers gives the history."""
        rows, done = [], 0
        for place in [*sorted(self.turns), *[len(self.messages)] * (not self.is_open())]:
            prompt = hf_ids(self.hf, self.messages[:place])
            rows += [(id, 0, 0) for id in prompt[done:]]
            turn = self.turns.get(place, [])
            rows += [(id, 1, logprob) for id, logprob in turn]
            if turn:
                done = len(prompt) + len(encode(self.hf, self.messages[place]["content"]))
                done += turn[-1][0] == self.stop
        return [list(column) for column in zip(*rows, strict=True)]

    def forget_from(self, place):
        self.turns = {at: turn for at, turn in self.turns.items() if at < place}


def text(rng):
    return "".join(rng.choices(WORDS, k=rng.randint(1, 4)))


def new_messages(rng):
    kinds = [user(text(rng)), {"role": "tool", "name": "weather", "content": text(rng)}]
    later = [{"role": "assistant", "content": text(rng)}, user(text(rng))]
    return rng.choices(kinds, k=rng.randint(1, 2)) + later * (rng.random() < 0.2)


def sample(rng, model, trajectory):
    ids = [id for _ in range(rng.randint(1, 3)) for id in encode(model.hf, rng.choice(WORDS))]
    ids = ids[: rng.randint(1, 9)] + [model.stop] * (rng.random() < 0.5)
    if not model.is_open():
        model.messages.append({"role": "assistant", "content": "x"})
    elif model.turns[len(model.messages) - 1][-1][0] == model.stop:
        return
    logprobs = [-rng.random() for _ in ids]
    model.turns.setdefault(len(model.messages) - 1, []).extend(zip(ids, logprobs, strict=True))
    trajectory.append_sampled(ids, logprobs)


def edit(rng, model, trajectory):
    """Changes the history, and returns `keep`."""
    action = rng.choice(["append", "append", "extend", "extend", "change", "shorten"])
    if action in ("append", "extend"):
        added, was_open = new_messages(rng), model.is_open()
        model.messages += added
        if action == "append" and was_open:
            return trajectory.append_messages(added)
    elif action == "change":
        trajectory.update(model.messages)  # so that it knows every reply
        place = rng.randrange(len(model.messages) - model.is_open())
        model.messages[place]["content"] += "!"
        model.forget_from(place)
    else:
        del model.messages[rng.randint(1, len(model.messages)) :]
        model.forget_from(len(model.messages))
    return trajectory.update(model.messages)


@pytest.mark.filterwarnings("ignore:message .* of the history has changed")
@pytest.mark.parametrize("kind", ["plain", "numbers its turns"])
def test_any_mix_of_calls(kind):
    hf, ours = pair(kind)
    for seed in range(rounds(25)):
        rng = random.Random(seed)
        model = Model(hf, [user(text(rng))])
        trajectory = Trajectory(ours, model.messages)
        for step in range(20):
            about = f"seed {seed}, step {step}: {model.messages}"
            before, action = trajectory.ids, rng.random()
            if action < 0.45:
                sample(rng, model, trajectory)
            elif action < 0.9:
                assert edit(rng, model, trajectory) == common(before, trajectory.ids), about
            else:
                former = trajectory
                clone = rng.choice(
                    [copy.copy, lambda original: pickle.loads(pickle.dumps(original))]
                )
                trajectory = clone(former)
                former.append_sampled([1])
            seen = [trajectory.ids, trajectory.loss_mask, trajectory.logprobs]
            assert seen == model.columns(), about
            if rng.random() < 0.5:
                canonical = encode(hf, hf.decode(trajectory.ids))
                assert trajectory.num_canonical == common(canonical, trajectory.ids), about
