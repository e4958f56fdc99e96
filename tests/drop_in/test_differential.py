"""A patched tokenizer against a stock one, with random arguments and random changes."""

import copy
import itertools
import json
import operator
import pickle
import random

import pytest
from support import families, small, texts
from support.effort import rounds
from support.mirror import NoAnswer, panic_as_no_answer
from support.random_tokenizers import random_definition, random_text
from support.twins import Twins, small_tokenizer, with_encodings
from support.versions import IN_0_22, IN_4, STOPS_EARLY
from tokenizers import AddedToken, models, normalizers, pre_tokenizers, processors

from cwbpe_hf import UnsupportedTokenizerError, patch_tokenizer

TEMPLATE = (
    "{% for m in messages %}{{ m.role }}: {% generation %}{{ m.content }}{% endgeneration %}"
    "{{ eos_token }}{% endfor %}"
)
WORDS = ["Hello", " world", "cwbpe", " CWBPE ", "<tool>", "é", "ing", "  ", "\n", "<e>"]
FRAGMENTS = [fragment for case in texts.cases() for fragment in case] + WORDS * 6
OURS = {
    "add_special_tokens": [True, False],
    "split_special_tokens": [True, False, None],
    "padding": [True, False, "longest", "max_length"],
    "padding_side": ["left", "right"],
    "pad_to_multiple_of": [0, 4, 8],
    "truncation": [True, False, "only_first", "only_second", "longest_first"],
    "max_length": [11, 16, 41, 2000],
    "stride": [0, 2],
    "return_tensors": ["pt", "np", None],
    "return_token_type_ids": [True, False],
    "return_attention_mask": [True, False],
    "return_special_tokens_mask": [True],
    "return_offsets_mapping": [True],
    "return_length": [True],
    "return_overflowing_tokens": [True],
    "verbose": [False],
}
TRUNCATING = ["truncation", "max_length", "return_overflowing_tokens", "stride"]
MASKS = {"return_assistant_tokens_mask": True, "return_dict": True}
ODD = {
    "text_pair": ["second", "", ["a", "b"], [], 5],
    "is_split_into_words": [True, 0],
    "truncation": ["sideways"],
    "max_length": [0, 1, 2, 3, -1, 2.0, True],
    "stride": [7, 50, None],
    "add_special_tokens": [1, None],
    "split_special_tokens": [1],
    "padding_side": ["up"],
    "pad_to_multiple_of": [-1],
    "return_tensors": ["tf"],
    "sanitize_control_tokens": [True],
    "text_target": ["target"],
    "unheard_of": [1],
}
ODD_TEXTS = [
    [],
    [[]],
    ["a", None],
    [["a", "b"]],
    [["a"], "b"],
    [["a", 1]],
    [(["a"], ["b"]), ["c", "d"]],
    [["a"], [b"b"]],
    [["a"], ["\ud800"]],
    [("a", "b"), "c"],
    "\ud800",
    ["a", "\udfff"],
    5,
    b"a",
]


def set_on(name, value):
    return lambda hf: setattr(hf, name, value)


def set_on_backend(name, make):
    return lambda hf: setattr(hf.backend_tokenizer, name, make())


def typed_template():
    return processors.TemplateProcessing(
        single="x:2 $A:1 x:3 x:0", pair="$B:4 x:1 $A:2 x", special_tokens=[("x", 5)]
    )


SETTINGS = [
    set_on("padding_side", "left"),
    set_on("padding_side", "right"),
    set_on("truncation_side", "left"),
    set_on("truncation_side", "right"),
    set_on("model_max_length", 24),
    set_on("split_special_tokens", True),
    set_on("split_special_tokens", False),
    set_on("model_input_names", ["input_ids", "token_type_ids"]),
    lambda hf: setattr(hf, "pad_token", hf.eos_token),
    lambda hf: hf.backend_tokenizer.enable_truncation(5),
    lambda hf: hf.backend_tokenizer.enable_padding(length=9),
]
# After other changes, these can leave tokenizers 0.22 matching tokens in ways that it hides.
HIDING_IN_0_22 = [
    lambda hf: hf.add_tokens(["cwbpe"]),
    set_on_backend("normalizer", normalizers.Lowercase),
]
CHANGES = [
    *HIDING_IN_0_22,
    lambda hf: hf.add_tokens(["é", "ing"]),
    lambda hf: hf.add_tokens([AddedToken("cwbpe", lstrip=True, normalized=False)]),
    lambda hf: hf.add_special_tokens({"pad_token": "<tool>"}),
    lambda hf: copy.copy(hf).add_tokens(["Hello"], special_tokens=True),
    lambda hf: hf.backend_tokenizer.add_tokens([AddedToken(" world", single_word=True)]),
    lambda hf: hf._tokenizer.add_special_tokens(["a"]),
    set_on("add_eos_token", True),
    set_on("add_bos_token", False),
    set_on_backend("post_processor", typed_template),
    set_on_backend("pre_tokenizer", lambda: pre_tokenizers.ByteLevel(add_prefix_space=True)),
]


def some_text(rng, make_short):
    if rng.random() < 0.1:  # long enough for the cache, which has seen its start
        return "Once upon a time, é. " * rng.choice([200, 210, 300]) + make_short()
    return make_short()


def random_texts(rng, make_short, options):
    """The first argument of a call. A pair's second texts may go into `options`."""
    size = rng.choice([1, 2, 3, 7])
    first = [some_text(rng, make_short) for _ in range(size)]
    if rng.random() < 0.65:
        return rng.choice([first[0], first[0], first, tuple(first)])
    # Each window of one text overflows with each of the other, so only one of them may be long.
    second = [make_short() for _ in first]
    first, second = rng.choice([(first, second), (second, first)])
    shape = rng.choice(["one", "two lists", "one list"])
    if shape == "one list":
        return list(map(rng.choice([tuple, list]), zip(first, second, strict=True)))
    options["text_pair"] = second[0] if shape == "one" else second
    return first[0] if shape == "one" else first


def split_into_words(rng, text):
    """In place of each text. A word may be empty or have spaces, and a text may have no word."""
    if not isinstance(text, str):
        return type(text)(split_into_words(rng, item) for item in text)
    cuts = sorted(rng.choices(range(len(text) + 1), k=len(text) // 4))
    parts = [text[start:end] for start, end in itertools.pairwise([0, *cuts, len(text)])]
    return rng.choice([list, list, tuple])(rng.choice([parts, text.split()]))


def random_call(rng, make_short, odd, words):
    options = {name: rng.choice(OURS[name]) for name in rng.sample(list(OURS), rng.randint(0, 6))}
    if rng.random() < 0.3:
        options |= {name: rng.choice(OURS[name]) for name in TRUNCATING[: rng.randint(2, 4)]}
    way = rng.choice(["call"] * 4 + ["pickled"] + ["encode", "chat", "short"] * (not words))
    text = random_texts(rng, make_short, options)
    if words or (way in ("call", "pickled") and rng.random() < 0.15):
        text = split_into_words(rng, text)
        options |= {key: split_into_words(rng, options[key]) for key in {"text_pair"} & {*options}}
        options["is_split_into_words"] = True
    if way == "encode" and IN_4:  # There it takes a list for a pair.
        text = some_text(rng, make_short)
        options.pop("text_pair", None)
    if odd and rng.random() < 0.2:
        text = rng.choice(ODD_TEXTS)
    elif odd:
        options |= {name: rng.choice(ODD[name]) for name in rng.sample(list(ODD), 1)}
    if way == "short":
        way, text = rng.choice(["encode", "tokenize"]), some_text(rng, make_short)
        options = rng.choice([{}, {}, {"add_special_tokens": rng.random() < 0.5}])
        # The first call may have settings to clear, which leaves the second the short way.
        return lambda hf: [getattr(hf, way)(text, **options) for _ in "12"], (way, ascii(text))
    about = (way, options, ascii(text)[-400:])
    if way == "chat":
        chat = [{"role": "user", "content": some_text(rng, make_short)} for _ in range(3)]
        names = {"padding", "truncation", "max_length", "return_tensors"} & options.keys()
        chat_options = {name: options[name] for name in names} | rng.choice([{}, MASKS])
        return lambda hf: hf.apply_chat_template(chat, chat_template=TEMPLATE, **chat_options), (
            chat_options,
            chat,
        )
    if way == "pickled":
        return lambda hf: through_a_pickle(hf(text, **options)), about
    if way == "encode":
        return lambda hf: hf.encode(text, **options), about
    return lambda hf: with_encodings(hf(text, **options)), about


def through_a_pickle(result):
    """Hugging Face's own loses `n_sequences`."""
    again = pickle.loads(pickle.dumps(result))
    again._n_sequences = result.n_sequences
    return with_encodings(again)


def run_calls(twins, rng, make_short, count, words=False):
    """Returns how many ordinary calls ran on our core, and how many did not."""
    results = []
    for _ in range(count):
        if rng.random() < 0.1:
            twins.change(rng.choice(SETTINGS))
        odd = rng.random() < 0.25
        call, about = random_call(rng, make_short, odd, words)
        ours = twins.check(call, about)
        if not odd and ours is not None and (ours or not STOPS_EARLY):
            results.append(ours)
    return results.count(True), results.count(False)


def test_full_size_tokenizers(name):
    rng, twins = random.Random(name), Twins(copy.deepcopy(families.auto_tokenizer(name)))
    specials = twins.stock.all_special_tokens[:4]

    def make_short():
        return "".join(rng.choices(FRAGMENTS + specials * 4, k=rng.randint(0, 12)))

    changes = [candidate for candidate in CHANGES if not (IN_0_22 and candidate in HIDING_IN_0_22)]
    for change in [SETTINGS[8], *rng.sample(changes, rounds(4))]:
        twins.change(change)
        ours, delegated = run_calls(twins, rng, make_short, rounds(240))
        assert (ours > rounds(60), delegated) == (True, 0)
    assert twins.check(
        lambda hf: [hf("Once upon a time. " * repeats, verbose=False) for repeats in (300, 310)]
    )
    assert twins.patched.cache_info().hits > 0
    if IN_4:  # There, some classes refuse words without it.
        twins.change(set_on("add_prefix_space", True))
    ours, delegated = run_calls(twins, rng, make_short, rounds(160), words=True)
    assert (ours > rounds(30), delegated) == (True, 0)


def answers_by_chance(hf):
    """Of two added tokens that are normalized alike, Hugging Face matches the one that a hash map
    lists first, so two stock copies can disagree."""
    backend = hf.backend_tokenizer
    spell = str if backend.normalizer is None else backend.normalizer.normalize_str
    tokens = backend.get_added_tokens_decoder().values()
    spellings = [spell(token.content) for token in tokens if token.normalized]
    return len(set(spellings)) < len(spellings)


def give_pair_templates(rng, processor):
    for step in (processor or {}).get("processors", [processor or {}]):
        if "pair" in step and rng.random() < 0.9:
            parts = [{"Sequence": {"id": id, "type_id": rng.randint(0, 2)}} for id in "AB"]
            parts += [{"SpecialToken": {"id": "<c>", "type_id": 1}}] * rng.randint(0, 2)
            step["pair"] = rng.sample(parts, len(parts))


def test_random_tokenizers():
    ours = 0
    for seed in range(rounds(200)):
        rng = random.Random(seed)
        definition = random_definition(rng)
        give_pair_templates(rng, definition["post_processor"])
        try:
            with panic_as_no_answer():
                twins = Twins(small_tokenizer(definition=definition))
        except (UnsupportedTokenizerError, NoAnswer):
            continue
        try:
            for _ in range(3):
                ours += run_calls(twins, rng, lambda: random_text(rng, 6)[:60], 12)[0]  # noqa: B023
                twins.change(rng.choice(CHANGES))
                if answers_by_chance(twins.stock):
                    break
        except AssertionError as error:
            stock = str(error).partition("stock: ")[2].partition("\n")[0]
            if "PanicException" in stock and "stride" not in stock:
                continue  # We give ids where Hugging Face has no answer.
            print(f"seed {seed}", json.dumps(definition, ensure_ascii=False))
            raise
    assert ours > rounds(2500)


class Reversing:
    def normalize(self, text):
        text.replace("a", "c")


def other_merges(hf):
    vocab = hf.backend_tokenizer.get_vocab(with_added_tokens=False)
    hf.backend_tokenizer.model = models.BPE(vocab, [("a", "b")])


def normalizer_changed_in_place(hf):
    hf.backend_tokenizer.normalizer = normalizers.Prepend("a")
    hf.add_tokens([AddedToken("bc", normalized=True)])
    hf("abc")
    hf.backend_tokenizer.normalizer.prepend = "c"


LOWERCASE, METASPACE = normalizers.Lowercase(), pre_tokenizers.Metaspace()


def other_backend():
    return small_tokenizer(definition=small.definition([("b", "c")])).backend_tokenizer


def edited_in_a_sequence(edit):
    def change(hf):
        hf.backend_tokenizer.normalizer = normalizers.Sequence([normalizers.Prepend("a")])
        hf("abc")
        edit(hf.backend_tokenizer.normalizer)

    return change


@pytest.mark.parametrize(
    ("change", "stays_ours"),
    [
        *((change, True) for change in CHANGES),
        (other_merges, True),
        (lambda hf: setattr(hf.backend_tokenizer.pre_tokenizer, "add_prefix_space", True), True),
        (lambda hf: setattr(hf.backend_tokenizer.model, "ignore_merges", True), True),
        (lambda hf: object.__setattr__(hf._tokenizer, "normalizer", LOWERCASE), True),
        (lambda hf: hf._tokenizer.pre_tokenizer.__setstate__(METASPACE.__getstate__()), True),
        (lambda hf: hf._tokenizer.__setstate__(other_backend().__getstate__()), True),
        (edited_in_a_sequence(lambda sequence: operator.setitem(sequence, 0, LOWERCASE)), True),
        (edited_in_a_sequence(lambda sequence: setattr(sequence[0], "prepend", "c")), True),
        (lambda hf: type(hf._tokenizer).add_tokens(hf._tokenizer, ["bc"]), True),
        (lambda hf: setattr(hf, "_tokenizer", small_tokenizer(eos_token="bc")._tokenizer), True),
        (lambda hf: setattr(hf.backend_tokenizer.model, "dropout", 1.0), False),
        (set_on_backend("normalizer", lambda: normalizers.Normalizer.custom(Reversing())), False),
        (set_on_backend("normalizer", normalizers.Nmt), False),
        (set_on_backend("model", lambda: models.WordLevel({"?": 0}, "?")), False),
        (normalizer_changed_in_place, False),
    ],
)
def test_a_change_takes_effect_on_the_next_call(change, stays_ours):
    twins, text = Twins(small_tokenizer()), "abc cbc " + "".join(WORDS) * 200
    assert twins.check(lambda hf: hf(text))
    twins.change(change)
    for sample in (text, text[:40]):
        assert twins.check(lambda hf: hf(sample, return_token_type_ids=True)) == stays_ours  # noqa: B023


@pytest.mark.parametrize("first", [False, True])
def test_a_token_that_is_added_again_in_its_other_form(first):
    twins = Twins(small_tokenizer(definition=small.definition(normalizer={"type": "NFC"})))
    for normalized in (first, not first):
        token = AddedToken("é-e", normalized=normalized)
        twins.change(lambda hf, token=token: hf.add_tokens([token]))
    assert twins.check(lambda hf: hf("é-e\u0323 e\u0301-e")) is not IN_0_22


@pytest.mark.parametrize("is_special_before_patching", [False, True])
def test_a_special_token_that_is_added_again_and_normalized(is_special_before_patching):
    definition = small.definition(normalizer={"type": "Lowercase"})
    first = {"unk_token": "<Tool>"} if is_special_before_patching else {}
    twins = Twins(small_tokenizer(definition=definition, **first))
    if not is_special_before_patching:
        twins.change(lambda hf: hf.add_special_tokens({"unk_token": "<Tool>"}))
    twins.change(lambda hf: hf.backend_tokenizer.add_tokens(["<Tool>"]))
    for split in (True, False):
        twins.check(lambda hf, split=split: hf("a<Tool>b", split_special_tokens=split))
    assert twins.patched.cache_info().delegated == 2 * IN_0_22


def test_tokens_that_are_normalized_alike_are_left_to_hugging_face():
    definition = small.definition(normalizer={"type": "Lowercase"})
    patched = small_tokenizer(definition=definition)
    patch_tokenizer(patched).add_tokens(["Cwbpe", "CWBPE"])
    assert answers_by_chance(patched)
    assert patched.encode("a cwbpe") == patched.backend_tokenizer.encode("a cwbpe").ids
    assert patched.cache_info().delegated == 1


def test_calls_from_inside_a_stock_call_leave_their_settings():
    twins = Twins(small_tokenizer())
    options = {"split_special_tokens": True, "sanitize_control_tokens": True, "padding": True}
    twins.check(lambda hf: hf("a<e>", **options))
    twins.check(lambda hf: (hf._tokenizer.encode_special_tokens, hf._tokenizer.padding))


def test_it_comes_back_when_a_change_is_undone():
    twins = Twins(small_tokenizer())
    twins.change(set_on_backend("normalizer", normalizers.Nmt))
    assert twins.check(lambda hf: hf("ABC")) is False
    twins.change(set_on_backend("normalizer", lambda: None))
    assert twins.check(lambda hf: hf("ABC"))


def test_encodings_are_those_of_the_call_that_made_them():
    twins, results = Twins(small_tokenizer()), []
    options = {"padding": True, "truncation": True, "max_length": 6}
    twins.change(lambda hf: results.append(hf(["abc ab a b c d e", "ab"], **options)))
    assert twins.patched.cache_info().delegated == 0
    twins.change(lambda hf: (hf.add_tokens(["ab a"]), hf("other settings", text_pair="too")))

    def details(result):
        words = [result.word_ids(row) for row in (0, 1)]
        items = [
            (encoding.tokens, encoding.offsets, len(encoding.overflowing))
            for encoding in operator.add([], result.encodings)
        ]
        return words, items, result.char_to_token(0, 4), result[1].ids, len(result.encodings)

    gathered = alias = []
    gathered += twins.patched(["a", "b"]).encodings
    assert len(alias) == 2
    assert details(results[1]) == details(results[0]) == details(copy.deepcopy(results[1]))
    assert twins.patched.cache_info().delegated == STOPS_EARLY
