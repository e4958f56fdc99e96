"""A tokenizer of the shape that Kimi's models bring as remote code: a Python class around tiktoken,
which cuts long texts and long runs, and has its own `encode` and `apply_chat_template`.

Tests and benchmarks copy this file into a model's folder, so it imports nothing of theirs.
"""

import base64
import json
import shutil
from pathlib import Path

import tiktoken
from transformers import PreTrainedTokenizer

MOST_CHARS, LONGEST_RUN = 400_000, 25_000
NAMED = ["[BOS]", "[EOS]", "[PAD]", "<|turn|>", "<|text|>", "<|end|>", "<think>", "</think>"]
TEMPLATE = (
    "{% if note %}<|turn|>note<|text|>{{ note }}<|end|>{% endif %}{% for message in messages %}"
    "<|turn|>{{ message.role }}<|text|>{{ message.content }}<|end|>{% endfor %}"
    "{% if add_generation_prompt %}<|turn|>assistant<|text|>{% endif %}"
)


def read_ranks(path):
    rows = map(bytes.split, Path(path).read_bytes().splitlines())
    return {base64.b64decode(token): int(rank) for token, rank in rows}


def write_ranks(path, ranks):
    rows = (b"%s %d\n" % (base64.b64encode(token), rank) for token, rank in ranks.items())
    Path(path).write_bytes(b"".join(rows))


def write_model(folder, ranks, pattern):
    """A folder that `AutoTokenizer` loads with `trust_remote_code=True`."""
    Path(folder).mkdir(parents=True)
    write_ranks(Path(folder, "tiktoken.model"), ranks)
    shutil.copy(__file__, folder)
    configuration = {
        "tokenizer_class": "RankTokenizer",
        "auto_map": {"AutoTokenizer": ["rank_tokenizer.RankTokenizer", None]},
        "pattern": pattern,
        "bos_token": "[BOS]",
        "eos_token": "[EOS]",
        "pad_token": "[PAD]",
        "added_tokens_decoder": {
            id: {"content": name, "special": "think" not in name, "normalized": False}
            for id, name in enumerate(NAMED, len(ranks))
        },
        "chat_template": TEMPLATE,
    }
    Path(folder, "tokenizer_config.json").write_text(json.dumps(configuration))
    return str(folder)


class RankTokenizer(PreTrainedTokenizer):
    vocab_files_names = {"vocab_file": "tiktoken.model"}  # noqa: RUF012
    model_input_names = ["input_ids", "attention_mask"]  # noqa: RUF012

    def __init__(self, vocab_file, pattern, **options):
        self.ranks = read_ranks(vocab_file)
        names = [*NAMED, *(f"<|spare_{number}|>" for number in range(256 - len(NAMED)))]
        special = {name: id for id, name in enumerate(names, len(self.ranks))}
        self.model = tiktoken.Encoding(
            "ranks", pat_str=pattern, mergeable_ranks=self.ranks, special_tokens=special
        )
        self.names = {id: token.decode("latin-1") for token, id in self.ranks.items()}
        self.names |= {id: name for name, id in special.items()}
        self.ids = {name: id for id, name in self.names.items()}
        super().__init__(pattern=pattern, **options)

    @staticmethod
    def _split_whitespaces_or_nonwhitespaces(text, longest):
        part_start, run_start, was_space = 0, 0, None
        for place in range(len(text)):
            is_space = text[place].isspace()
            if is_space != was_space:
                run_start, was_space = place, is_space
            elif place - run_start == longest:
                yield text[part_start:place]
                part_start = run_start = place
        yield text[part_start:]

    def encode(self, text, allow_special_tokens=True, **options):
        if options:
            return super().encode(text, **options)
        rule = {"allowed_special": "all"} if allow_special_tokens else {"disallowed_special": ()}
        ids = []
        for start in range(0, len(text), MOST_CHARS):
            window = text[start : start + MOST_CHARS]
            for part in self._split_whitespaces_or_nonwhitespaces(window, LONGEST_RUN):
                ids.extend(self.model.encode(part, **rule))
        return ids

    def apply_chat_template(self, conversation, tools=None, **options):
        note = f"{len(tools)} tools" if tools else ""
        return super().apply_chat_template(conversation, tools=tools, note=note, **options)

    @property
    def vocab_size(self):
        return len(self.names)

    def get_vocab(self):
        return dict(self.ids)

    def _tokenize(self, text):
        return [self.names[id] for id in self.encode(text)]

    def _convert_token_to_id(self, token):
        return self.ids.get(token, 0)

    def _convert_id_to_token(self, index):
        return self.names.get(index, "")

    def convert_tokens_to_string(self, tokens):
        return "".join(tokens).encode("latin-1").decode(errors="replace")

    def save_vocabulary(self, save_directory, filename_prefix=None):
        write_ranks(path := Path(save_directory, "tiktoken.model"), self.ranks)
        return (str(path),)
