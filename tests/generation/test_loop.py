"""GenerationLoop against a fresh `generate()`, whose ids come from Hugging Face."""

import contextlib
import functools
import random

import pytest
import torch
from support import families
from support.effort import rounds
from support.versions import BEFORE_5_25
from transformers import AutoConfig, AutoModelForCausalLM, GenerationConfig

from cwbpe_hf import GenerationLoop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIZES = {
    "hidden_size": 32,
    "intermediate_size": 32,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
    "num_key_value_heads": 1,
    "head_dim": 16,
    "initializer_range": 0.3,
    "bos_token_id": 50256,
    "eos_token_id": None,
    "pad_token_id": None,
}
TINY = {
    "full": ("llama", {}),
    "sliding": ("mistral", {"sliding_window": 6}),
    "mixed": ("gemma2", {"sliding_window": 6}),
    "recurrent": ("mamba", {}),
}
WORDS = [" the", " underst", "anding", " [tool: 21]", "\n\n", " 東京", "  ", "a"]


def tiny(kind, vocab_size=50257):
    torch.manual_seed(0)
    model_type, options = TINY[kind]
    config = AutoConfig.for_model(model_type, vocab_size=vocab_size, **SIZES, **options)
    return AutoModelForCausalLM.from_config(config).double().eval()


@pytest.fixture(scope="module")
def distilgpt2():
    return AutoModelForCausalLM.from_pretrained("distilbert/distilgpt2").eval()


@contextlib.contextmanager
def watching(model):
    """Lists the ids that the model reads."""
    read = []
    hook = model.get_input_embeddings().register_forward_pre_hook(
        lambda _, inputs: read.extend(inputs[0][0].tolist())
    )
    yield read
    hook.remove()


def fresh(model, text, **options):
    """The prompt's ids, the new ids and their text."""
    auto = families.auto_tokenizer("gpt2")
    inputs = auto(text, return_tensors="pt")
    prompt = inputs.input_ids[0].tolist()
    new = model.generate(**inputs, **options)[0, len(prompt) :].tolist()
    return prompt, new, auto.decode(new)


@functools.cache
def whole_characters():
    """Options under which the ids of a text are all that a model has been given."""
    auto = families.auto_tokenizer("gpt2")
    spelled = auto.batch_decode([[id] for id in range(50257)])
    return {"suppress_tokens": [id for id, text in enumerate(spelled) if "\ufffd" in text]}


def shared(a, b):
    return next(
        (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b))
    )


@pytest.mark.parametrize("kind", ["distilgpt2", *TINY])
def test_turns_equal_a_fresh_generate_and_read_only_what_is_new(gpt2, kind, request):
    model = tiny(kind) if kind in TINY else request.getfixturevalue(kind)
    rng, options = random.Random(1), {"max_new_tokens": 4, **whole_characters()}
    text = "Once upon a time there was"
    session = gpt2.session(text)
    loop, cached, crops, reuses = GenerationLoop(model, session), [], 0, 0
    for turn in range(max(8, rounds(16))):
        cut = rng.choice([len(text), len(text), len(text) - 3, rng.randint(1, len(text))])
        if turn % 4:
            text = text[:cut] + "".join(rng.choices(WORDS, k=rng.randint(0, 3)))
        session.update(text)
        prompt, new, expected = fresh(model, text, **options)
        with watching(model) as read:
            assert loop.generate(**options) == expected
        text += expected
        assert session.ids == families.auto_tokenizer("gpt2").encode(text)

        valid = shared(cached, prompt[:-1])
        crops += valid < len(cached)
        restarts = kind == "recurrent" and (BEFORE_5_25 or cached != prompt[:-1])
        assert loop.reused == (0 if restarts else valid)
        reuses += loop.reused > 0
        cached = prompt + new[:-1]
        assert read == cached[loop.reused :]
    assert crops >= 1
    assert reuses >= 1 or (kind == "recurrent" and BEFORE_5_25)


def test_ids_in_a_spelling_that_is_not_canonical_are_read_again(gpt2):
    model, session, script = tiny("full"), gpt2.session("Hello"), iter([476, 335, 0])
    loop = GenerationLoop(model, session)
    reply = loop.generate(max_new_tokens=3, prefix_allowed_tokens_fn=lambda *_: [next(script)])
    assert reply == " world!"
    expected = fresh(model, "Hello world!", max_new_tokens=1)[2]
    with watching(model) as read:
        assert loop.generate(max_new_tokens=1) == expected
    assert (loop.reused, read) == (1, [995, 0])


def test_turns_can_stop_inside_a_character(gpt2, distilgpt2):
    text = "日本語の文章です。" * 3
    loop = GenerationLoop(distilgpt2, gpt2.session(text, errors="replace"))
    assert "".join(loop.generate(max_new_tokens=4) for _ in range(3)) == "日本語の文章で"
    assert fresh(distilgpt2, text, max_new_tokens=12)[2].rstrip("\ufffd") == "日本語の文章で"


@pytest.mark.parametrize(
    "options",
    [
        {"prompt_lookup_num_tokens": 3},
        {"num_beams": 2},
        {"use_cache": False},
        {"cache_implementation": "static"},
        {"do_sample": True, "top_k": 5},
        {"return_dict_in_generate": False, "repetition_penalty": 1.5},
        {"generation_config": GenerationConfig(no_repeat_ngram_size=2)},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.exhaustive
def test_options_go_to_generate(gpt2, distilgpt2, options):
    text = "One two three, one two three, one"
    loop = GenerationLoop(distilgpt2, gpt2.session(text))
    for turn_options in ({}, options, options, {}):
        torch.manual_seed(0)
        expected = fresh(distilgpt2, text, max_new_tokens=4, **turn_options)[2]
        torch.manual_seed(0)
        assert loop.generate(max_new_tokens=4, **turn_options) == expected
        text += expected
    assert loop.reused > 0


def test_a_checkpoint_that_names_its_kind_of_cache(gpt2):
    model = tiny("mixed")
    model.generation_config.cache_implementation = "static"
    loop = GenerationLoop(model, gpt2.session("Hello there", errors="replace"))
    loop.generate(max_new_tokens=2)
    loop.generate(max_new_tokens=2)
    assert loop.reused >= 1


class Collecting:
    def __init__(self):
        self.ids, self.ended = [], False

    def put(self, value):
        self.ids += value.reshape(-1).tolist()

    def end(self):
        self.ended = True


@pytest.mark.parametrize("heal", [False, True])
def test_a_users_streamer_and_processor_take_part(gpt2, distilgpt2, heal):
    def no_full_stop(_, scores):
        return scores.index_fill(1, torch.tensor([13]), -torch.inf)

    session, streamer, processors = gpt2.session("Thank you"), Collecting(), [no_full_stop]
    options = {"streamer": streamer, "logits_processor": processors, "max_new_tokens": 12}
    reply = GenerationLoop(distilgpt2, session).generate(heal=heal, **options)
    assert families.auto_tokenizer("gpt2").decode(streamer.ids) == "Thank you" + reply
    assert (streamer.ended, 13 in streamer.ids, processors) == (True, False, [no_full_stop])


@pytest.mark.parametrize("kind", ["full", "sliding", "recurrent"])
@pytest.mark.parametrize("steps", [0, 2])
@pytest.mark.parametrize("first", [True, False])
def test_it_goes_on_after_an_interrupt_between_two_layers(gpt2, kind, steps, first):
    model, session = tiny(kind), gpt2.session("Once upon a time there was")
    loop, options = GenerationLoop(model, session), {"max_new_tokens": 4, **whole_characters()}
    if not first:
        loop.generate(**options)
    text = session.text + " more"
    session.append(" more")
    if steps:
        text += fresh(model, text, **options | {"max_new_tokens": steps})[2]
    countdown = iter(range(steps, -1, -1))

    def interrupt(*_):
        if not next(countdown):
            raise KeyboardInterrupt

    hook = model.base_model.layers[1].register_forward_pre_hook(interrupt)
    with pytest.raises(KeyboardInterrupt):
        loop.generate(**options)
    hook.remove()
    assert session.text == text
    assert loop.generate(**options) == fresh(model, text, **options)[2]
    assert (loop.reused > 0) == (kind != "recurrent" and bool(steps or not first))


def test_a_model_that_was_converted_gets_a_new_cache(gpt2):
    model = tiny("full")
    loop = GenerationLoop(model, gpt2.session("Hello there", errors="replace"))
    loop.generate(max_new_tokens=2)
    model.float()
    loop.generate(max_new_tokens=2)
    assert loop.reused == 0


def test_an_empty_session_starts_from_bos(gpt2, distilgpt2):
    expected = fresh(distilgpt2, "<|endoftext|>", max_new_tokens=3)[2]
    for heal in (False, True):
        loop = GenerationLoop(distilgpt2, gpt2.session())
        assert loop.generate(max_new_tokens=3, heal=heal) == expected


def test_misuse_is_explained(gpt2, distilgpt2):
    session = gpt2.session("kept")
    loop = GenerationLoop(distilgpt2, session)
    with pytest.raises(ValueError, match="heal=True"):
        loop.generate(token_healing=True)
    with pytest.raises(ValueError, match="num_return_sequences"):
        loop.generate(do_sample=True, num_return_sequences=2)
    with pytest.raises(TypeError, match="input_ids"):
        loop.generate(input_ids=torch.tensor([[1]]))
    with pytest.raises(ValueError, match="no_such_option"):
        loop.generate(no_such_option=1)
    with pytest.raises(TypeError, match="IncrementalSession"):
        GenerationLoop(distilgpt2, gpt2)
    assert session.text == "kept"


@pytest.mark.parametrize(
    ("prompt", "rest"),
    [
        ("Thank you for your underst", "anding"),
        ("They won the world championsh", "ip"),
        ("The view was simply unbelieva", "ble"),
        ("The link is http:", "//"),
    ],
)
@pytest.mark.parametrize(
    "options", [{}, {"num_beams": 2}, {"prompt_lookup_num_tokens": 3}], ids=str
)
def test_healing_completes_a_word(gpt2, distilgpt2, prompt, rest, options):
    session = gpt2.session(prompt)
    reply = GenerationLoop(distilgpt2, session).generate(max_new_tokens=3, heal=True, **options)
    assert reply.startswith(rest)
    assert session.ids == families.auto_tokenizer("gpt2").encode(prompt + reply)


@pytest.mark.parametrize("prompt", ["I like bananas", "Dear Professor", "It was antidisestab"])
def test_healing_does_not_spell_a_word_in_fragments(gpt2, distilgpt2, prompt):
    streamer = Collecting()
    loop = GenerationLoop(distilgpt2, gpt2.session(prompt))
    reply = loop.generate(max_new_tokens=2, heal=True, streamer=streamer)
    assert streamer.ids == families.auto_tokenizer("gpt2").encode(prompt + reply)


def test_healing_can_take_a_spelling_that_only_a_longer_word_has(gpt2):
    hf = families.auto_tokenizer("gpt2")
    ids = hf.encode("a abbreviations")
    assert ids[1] not in hf.encode("a abbreviat")
    loop = GenerationLoop(tiny("full"), gpt2.session("a abbreviat"))
    favour = [[[id], 99.0] for id in ids[1:]]
    options = {"max_new_tokens": 1, "sequence_bias": favour, "streamer": Collecting()}
    assert loop.generate(heal=True, **options) == "ions"
    assert options["streamer"].ids == ids


def test_tokens_that_only_repeat_the_text_do_not_count(gpt2):
    hf, streamer = families.auto_tokenizer("gpt2"), Collecting()
    letters = hf.convert_tokens_to_ids([*"Ġunderst"])
    banned = sorted(set(range(50257)) - set(letters))
    options = {"suppress_tokens": banned, "max_new_tokens": 2, "streamer": streamer}
    reply = GenerationLoop(tiny("full"), gpt2.session("a underst")).generate(heal=True, **options)
    assert (streamer.ids[1:-2], hf.decode(streamer.ids[-2:])) == (letters, reply)


class Forcing:
    """Keeps its place in a script as a grammar would: by counting calls and checking each id."""

    def __init__(self, prompt, reply, penalty=torch.inf):
        hf = families.auto_tokenizer("gpt2")
        self.ids, self.penalty = hf.encode(prompt) + hf.encode(reply), penalty
        self.place = len(hf.encode(prompt))

    def allowed(self, _, ids):
        assert ids.tolist() == self.ids[: self.place]
        self.place += 1
        return [self.ids[self.place - 1]]

    def __call__(self, ids, scores):
        others = torch.arange(scores.shape[-1]) != self.allowed(0, ids[0])[0]
        return torch.where(others, scores - self.penalty, scores)


@pytest.mark.parametrize(
    ("prompt", "reply"),
    [
        ("In JSON:", '{"ok": true}'),
        ("The link is http:", "//a.b"),
        ("The link is http:", " no"),
        ("Thank you for your underst", "anding."),
        ("Thank you for your underst", "ated gift"),
        ("a abbreviat", "?!"),
    ],
)
@pytest.mark.parametrize("how", ["mask", "penalty", "function", "beams", "sampling"])
@pytest.mark.exhaustive
def test_a_processor_sees_only_the_reply_of_a_healed_prompt(gpt2, distilgpt2, prompt, reply, how):
    forcing, seen = Forcing(prompt, reply, 1e4 if how == "penalty" else torch.inf), []
    first = forcing.place

    def stop(ids, _):
        seen.append(ids[0].tolist())
        return torch.zeros(len(ids), dtype=torch.bool)

    options = {"max_new_tokens": len(forcing.ids) - first, "do_sample": how == "sampling"}
    if how == "function":
        options["prefix_allowed_tokens_fn"] = forcing.allowed
    else:
        options |= {"logits_processor": [forcing], "num_beams": 1 + (how == "beams")}
    loop = GenerationLoop(distilgpt2, gpt2.session(prompt))
    assert loop.generate(heal=True, stopping_criteria=[stop], **options) == reply
    if how != "beams":
        assert seen == [forcing.ids[: end + 1] for end in range(first, len(forcing.ids))]


@pytest.mark.parametrize("options", [{}, {"prompt_lookup_num_tokens": 3}], ids=str)
def test_a_processor_does_not_stand_in_the_way_of_healing(gpt2, distilgpt2, options):
    loop = GenerationLoop(distilgpt2, gpt2.session("The link is http:"))
    options = options | {"max_new_tokens": 1, "logits_processor": [lambda _, scores: scores]}
    assert loop.generate(heal=True, **options).startswith("//")


def test_healing_at_the_end_of_a_long_text_is_as_at_the_end_of_a_short_one(gpt2):
    hf, streamer = families.auto_tokenizer("gpt2"), Collecting()
    ids = hf.encode("東京 " * 200 + "a abbreviations")
    loop = GenerationLoop(tiny("full"), gpt2.session("東京 " * 200 + "a abbreviat"))
    options = {"max_new_tokens": 1, "sequence_bias": [[[id], 99.0] for id in ids[-2:]]}
    assert loop.generate(heal=True, streamer=streamer, **options) == "ions"
    assert streamer.ids == ids


@pytest.mark.parametrize(
    "options",
    [
        {"eos_token_id": 13},
        {"stop_strings": ["."]},
        {"min_new_tokens": 1, "sequence_bias": [[[50256], 99.0]]},
    ],
    ids=str,
)
def test_tokens_that_only_repeat_the_text_stop_nothing(gpt2, distilgpt2, options):
    options = options | {"max_new_tokens": 5, "tokenizer": families.auto_tokenizer("gpt2")}
    loop = GenerationLoop(distilgpt2, gpt2.session("He left.", errors="replace"))
    with watching(distilgpt2) as read:
        reply = loop.generate(heal=True, **options)
    prompt, new, expected = fresh(distilgpt2, "He left.", **options)
    assert (reply, read) == (expected, prompt + new[:-1])


def test_a_cache_from_the_other_side_of_longropes_limit_is_not_used(gpt2):
    factors = {"short_factor": [1.0] * 8, "long_factor": [9.0] * 8, "rope_theta": 10.0}
    rope = {"rope_type": "longrope", "original_max_position_embeddings": 16, **factors}
    config = AutoConfig.for_model("llama", vocab_size=50257, rope_parameters=rope, **SIZES)
    model, session = AutoModelForCausalLM.from_config(config).eval(), gpt2.session()
    loop, options = GenerationLoop(model, session), {"max_new_tokens": 3, **whole_characters()}
    for words, reuses in ((24, False), (30, True), (8, False), (9, True), (24, False)):
        session.update(" the" * words)
        assert loop.generate(**options) == fresh(model, " the" * words, **options)[2]
        assert bool(loop.reused) == reuses


def test_healing_outranks_a_ban(gpt2):
    loop = GenerationLoop(tiny("full"), session := gpt2.session("a underst"))
    reply = loop.generate(heal=True, max_new_tokens=2, prefix_allowed_tokens_fn=lambda *_: [0])
    assert session.text == "a underst" + reply
    assert reply.endswith("!")


def test_healing_never_changes_text(family):
    """A random model tries spellings that a trained one would not, and padding ids."""
    added = family.hf.get_added_tokens_decoder()
    special = next(token.content for token in added.values() if token.special)
    model = tiny("full", max(family.hf.get_vocab_size(), 50257) + 300)
    endings = [" underst", "cafe\u0301", special, special + "7", " <", "\n    ", " 🌍", "", " 龘"]
    for ending in endings:
        for cut in (0, 1) if ending.endswith(("🌍", "龘")) else (0,):
            data = ("a" + ending).encode()
            data = data[: len(data) - cut]
            session, streamer = family.tokenizer.session(data, errors="replace"), Collecting()
            text, stable = session.text, session[: session.num_stable]
            options = {"max_new_tokens": 2, "do_sample": True, "streamer": streamer}
            reply = GenerationLoop(model, session).generate(heal=True, **options)
            assert session.text == text + reply
            assert streamer.ids[: len(stable)] == stable
            session.truncate(len(data))
            assert session.text.encode() + session.pending == data
            assert special not in ending or family.hf.token_to_id(special) in streamer.ids
