"""An agent harness that does all that real ones do to a history, and an engine that logs what it
read and sampled."""

import json
import math
import pickle
from typing import NamedTuple

from .chats import TOOLS, encode, user


class Sample(NamedTuple):
    prompt: list
    ids: list
    logprobs: list | None
    parent: int | None  # the number of the sample that it must continue, if the harness knows


class Engine:
    """Its replies are what the template writes for them, cut off and spelled oddly at random."""

    def __init__(self, hf):
        self.hf, self.log = hf, {}

    def render(self, messages, **options):
        options = {"add_generation_prompt": True} | options
        return self.hf.apply_chat_template(messages, tokenize=False, **options)

    def text_of(self, history, reply, options):
        prompt = self.render(history, **options)
        whole = self.render([*history, reply], add_generation_prompt=False, **options)
        return whole[len(prompt) :] if whole.startswith(prompt) else reply["content"] or "call"

    def sample(self, rng, turn, text):
        cut = rng.randint(0, min(3, len(text))) if text[:3].isalpha() else 0
        ids = encode(self.hf, text[:cut]) + encode(self.hf, text[cut:])
        stops = [at + 1 for at, id in enumerate(ids) if id in turn.stop_ids]
        ids = ids[: stops[0]] if stops else ids
        ids = ids[: rng.randint(1, len(ids))] if rng.random() < 0.1 else ids
        return ids, [-rng.random() for _ in ids] if rng.random() < 0.9 else None


class Thread:
    """One agent's history. `numbers` has the sample behind each message, while it is unchanged."""

    def __init__(self, messages, tools):
        self.messages, self.tools, self.numbers = messages, tools, [None] * len(messages)

    def add(self, message, number=None):
        self.messages.append(message)
        self.numbers.append(number)

    def forget_from(self, place):
        self.numbers[place:] = [None] * (len(self.numbers) - place)


def _on_the_wire(messages):
    sent = json.loads(json.dumps(messages))
    for message in sent:
        for call in message.get("tool_calls") or ():
            call["function"]["arguments"] = json.dumps(call["function"]["arguments"])
    return sent


class Harness:
    def __init__(self, rng, recorder, engine, name="", has_calls=True, pickles=False):
        self.rng, self.recorder, self.engine, self.name = rng, recorder, engine, name
        self.has_calls, self.pickles, self.count = has_calls, pickles, 0
        self.threads = [self.new_thread()]

    def word(self, kind):
        self.count += 1
        return f"{kind} {self.name}{self.count} and é"

    def new_thread(self):
        return Thread([user(self.word("task"))], TOOLS if self.has_calls else None)

    def reply(self):
        reply = {"role": "assistant", "content": self.word("answer")}
        if self.rng.random() < 0.5:
            reply["reasoning_content"] = self.word("thought")
        if self.has_calls and self.rng.random() < 0.5:
            function = {"name": "weather", "arguments": {"town": self.word("town")}}
            call = {"type": "function", "id": f"c{self.count:08}", "function": function}
            reply |= {"content": "", "tool_calls": [call]}
        return reply

    def begin(self, thread):
        turn = self.recorder.begin(_on_the_wire(thread.messages), tools=thread.tools)
        if self.pickles and self.rng.random() < 0.1:
            self.recorder, turn = pickle.loads(pickle.dumps((self.recorder, turn)))
        return turn

    def request(self, thread):
        """Samples once or several times, and goes on with one of the replies."""
        rng, engine, options = self.rng, self.engine, {"tools": thread.tools}
        turns = [self.begin(thread)]
        turns += [
            self.recorder.begin(_on_the_wire(thread.messages), **options)
            for _ in range(rng.choice([0, 0, 0, 1, 2]))
        ]
        rng.shuffle(turns)
        known = [number for number in thread.numbers if number is not None]
        for turn in turns[: rng.randint(1, len(turns))]:  # The others are abandoned.
            reply, number = self.reply(), self.word("sample")
            ids, logprobs = engine.sample(
                rng, turn, engine.text_of(thread.messages, reply, options)
            )
            engine.log[number] = Sample(
                turn.prompt_ids, ids, logprobs, known[-1] if known else None
            )
            self.check_prompt(turn, thread, engine.log[number])
            turn.finish(ids, logprobs, message=_on_the_wire([reply])[0], info=number)
        if rng.random() < 0.1:  # It will send the same history again.
            return
        thread.add(reply, number)
        for call in reply.get("tool_calls", ()):
            result = {"role": "tool", "name": "weather", "tool_call_id": call["id"]}
            thread.add(result | {"content": self.word("result")})
        if "tool_calls" not in reply:
            thread.add(user(self.word("question")))

    def check_prompt(self, turn, thread, sample):
        text = self.engine.hf.decode(sample.prompt)
        if self.recorder._follows_template:
            assert text == self.engine.render(thread.messages, tools=thread.tools)
        else:
            assert (turn.parent and turn.parent.info) == sample.parent
            assert thread.messages[-1]["content"] in text
        if turn.parent:
            before = self.engine.log[turn.parent.info]
            assert (
                sample.prompt[: len(before.prompt) + len(before.ids)] == before.prompt + before.ids
            )
        else:
            assert text == self.engine.render(thread.messages, tools=thread.tools)

    def meddle(self, thread):
        rng, messages = self.rng, thread.messages
        place, action = rng.randrange(len(messages)), rng.randrange(9)
        message = messages[place]
        if action == 0:
            self.threads.append(self.new_thread())
        elif action == 1:
            self.threads[self.threads.index(thread)] = self.new_thread()  # with a summary
        elif action == 2 and message["content"]:
            message["content"] = self.word("edited")
            thread.forget_from(place)
        elif action == 3 and thread.numbers[place] is not None:
            message.pop("reasoning_content", None)
        elif action == 4 and self.has_calls:
            tool = {
                "type": "function",
                "function": TOOLS[1]["function"] | {"name": f"t{self.count}"},
            }
            thread.tools = [TOOLS[0], tool]
            self.count += 1
            thread.forget_from(0)
        elif action == 5:
            message["cache_control"] = {"type": "ephemeral"}
        elif action == 6 and thread.numbers[place] is not None and "tool_calls" in message:
            self.count += 1
            message["tool_calls"][0]["id"] = messages[place + 1]["tool_call_id"] = (
                f"n{self.count:08}"
            )

    def run(self, steps):
        for _ in range(steps):
            thread = self.rng.choice(self.threads)
            if self.rng.random() < 0.7:
                self.request(thread)
            else:
                self.meddle(thread)


def check_rows(recorder, engine, turns=None):
    """Each chosen turn is trained once, after exactly what it read, and nothing else is trained."""
    chosen = recorder.finished if turns is None else turns
    rows, trained = recorder.rows(turns), []
    for row in rows:
        ids, mask, logprobs = row.ids, [0] * len(row.ids), [0.0] * len(row.ids)
        for (start, end), number in zip(row.turns, row.infos, strict=True):
            sample = engine.log[number]
            assert (ids[:start], ids[start:end]) == (sample.prompt, sample.ids)
            mask[start:end] = [1] * len(sample.ids)
            logprobs[start:end] = sample.logprobs or [math.nan] * len(sample.ids)
        assert (row.loss_mask, repr(row.logprobs)) == (mask, repr(logprobs))
        assert row.turns[-1][1] == len(ids)
        trained += row.infos
    assert sorted(trained) == sorted(turn.info for turn in chosen)
    continued = set()
    for turn in chosen:
        while turn := turn.parent:
            continued.add(turn)
    assert len(rows) == len(set(chosen) - continued)
