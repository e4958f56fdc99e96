"""Makes the texts that agents encode. Each is seeded, and takes its words from the given corpora,
but not from their first megabyte, which is measured by itself."""

import json
import random
import re
import uuid
from collections import defaultdict
from datetime import datetime, timedelta

from common import MEGABYTE, clip

_CJK = re.compile("[\u3040-\u30ff\u4e00-\u9fff\uac00-\ud7a3]")


class Source:
    """Draws words, names, times and passages."""

    def __init__(self, english, code):
        self.random, self.time = random.Random(0), datetime(2026, 1, 5)
        self.english, self.code = (
            text[min(MEGABYTE, len(text) // 2) :] for text in (english, code)
        )
        self.names = re.findall(r"def ([a-z]\w+)", self.code)

    def passage(self, text, most):
        start = self.random.randrange(len(text) - most)
        return text[start : start + self.random.randint(most // 8, most)].strip()

    def sentence(self, most=120):
        return " ".join(self.passage(self.english, most).split()[1:-1])

    def name(self):
        return self.random.choice(self.names)

    def path(self):
        return f"/srv/{self.name()}/{self.name()}.py"

    def id(self):
        return str(uuid.UUID(int=self.random.getrandbits(128)))

    def timestamp(self):
        self.time += timedelta(milliseconds=self.random.randrange(3000))
        return self.time.isoformat(timespec="milliseconds") + "Z"


def record(source):
    draw = source.random
    return {
        "id": source.id(),
        "created_at": source.timestamp(),
        "name": source.name(),
        "description": source.sentence(),
        "price": round(draw.uniform(0, 900), 2),
        "in_stock": draw.random() < 0.8,
        "tags": [source.name() for _ in range(draw.randrange(4))],
        "owner": {"id": draw.randrange(10**6), "url": f"https://example.com/{source.name()}"},
    }


def json_part(source):
    return json.dumps(record(source), indent=source.random.choice([None, 2])) + ",\n"


def log_line(source):
    draw = source.random
    address = ".".join(str(draw.randrange(256)) for _ in range(3))
    event = draw.choice(
        [
            f'10.{address} "GET /v1/{source.name()}/{draw.randrange(10**5)} HTTP/1.1" 200',
            f"request_id={source.id()} took {draw.uniform(0, 300):.1f} ms",
            f"{source.path()}:{draw.randrange(900)}: {source.sentence(80)}",
        ]
    )
    level = draw.choice(["INFO", "INFO", "DEBUG", "WARNING", "ERROR"])
    return f"{source.timestamp()} {level:<7} [worker-{draw.randrange(16)}] {event}\n"


def transcript_turn(source):
    """A thought, a call and its result, in the format of Qwen."""
    tool, result = source.random.choice(
        [
            ("read_file", lambda: source.passage(source.code, 3000)),
            ("search", lambda: json.dumps([record(source) for _ in range(3)])),
            ("shell", lambda: "".join(log_line(source) for _ in range(8))),
        ]
    )
    call = json.dumps({"name": tool, "arguments": {"path": source.path()}})
    return (
        f"<|im_start|>assistant\n<think>\n{source.sentence(900)}\n</think>\n\n"
        f"<tool_call>\n{call}\n</tool_call><|im_end|>\n"
        f"<|im_start|>user\n<tool_response>\n{result()}\n</tool_response><|im_end|>\n"
    )


def _filled(make_part):
    parts, size = [], 0
    while size < MEGABYTE:
        parts.append(make_part())
        size += len(parts[-1].encode())
    return clip("".join(parts))


def cjk(corpora):
    """New lines in which each character follows the one before as it does in the corpora's Chinese,
    Japanese and Korean. Those lines themselves are too few, and a repeated one would be cached."""
    lines = [line for text in corpora for line in text.splitlines(keepends=True)]
    sample = "".join(line for line in lines if 2 * len(_CJK.findall(line)) > len(line))
    followers, draw = defaultdict(list), random.Random(0)
    for before, after in zip(sample, sample[1:] + sample[:1], strict=True):
        followers[before].append(after)
    chars = list(sample[:1])
    while chars and len(chars) < MEGABYTE // 2:
        chars.append(draw.choice(followers[chars[-1]]))
    return clip("".join(chars))


def agent_texts(corpora):
    """Returns the texts by name, given those of `common.corpora`."""
    english, code, *_ = corpora.values()
    source = Source(english, code)
    makers = {"transcript": transcript_turn, "json": json_part, "logs": log_line}
    return {name: _filled(lambda make=make: make(source)) for name, make in makers.items()}
