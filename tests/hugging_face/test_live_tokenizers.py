"""What a live tokenizer does in Python: we give transformers' result, or say that we cannot."""

import functools
import json
import pickle
import types

import pytest
from support import families, small
from support.versions import only_in_5, skip_unless_it_loads
from tokenizers import ByteLevelBPETokenizer, Tokenizer, normalizers
from transformers import AutoTokenizer, CodeLlamaTokenizerFast, PreTrainedTokenizerFast, __version__

from cwbpe_hf import IncrementalSession, IncrementalTokenizer, UnsupportedTokenizerError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TEMPLATE = "{% for m in messages %}{{ m.role }}: {{ m.content }}<|im_end|>{% endfor %}"
HAS_REGEX_FIX = __version__ != "4.57.1"
HELLO = [{"role": "user", "content": "abc"}]
SYSTEM = [{"role": "system", "content": "ab"}]


def make(kind=PreTrainedTokenizerFast, **options):
    backend = Tokenizer.from_str(json.dumps(small.definition()))
    return kind(tokenizer_object=backend, chat_template=TEMPLATE, eos_token="<|im_end|>", **options)


def chat_ids(hf, **options):
    session = IncrementalSession(hf, add_special_tokens=False)
    session.apply_chat_template(HELLO, **options)
    return session.ids


class Proxy:
    def __init__(self, inner):
        self._inner = inner

    def __getattr__(self, name):
        return getattr(self._inner, name)


class Delegating(PreTrainedTokenizerFast):
    def apply_chat_template(self, *args, **kwargs):
        return super().apply_chat_template(*args, **kwargs)


class Prompting(PreTrainedTokenizerFast):
    def apply_chat_template(self, conversation, **kwargs):
        return super().apply_chat_template(SYSTEM + conversation, **kwargs)


class Choosing(PreTrainedTokenizerFast):
    def get_chat_template(self, chat_template=None, tools=None):
        return "[" + super().get_chat_template(chat_template, tools) + "]"


def with_a_method_replaced():
    def prompted(self, conversation, **kwargs):
        return type(self).apply_chat_template(self, SYSTEM + conversation, **kwargs)

    hf = make()
    hf.apply_chat_template = types.MethodType(prompted, hf)
    return hf


def with_a_template_function():
    hf = make()
    hf.get_chat_template = lambda *_: "{{ messages[0].content }}!"
    return hf


@pytest.mark.parametrize(
    "source",
    [
        *(functools.partial(make, kind) for kind in (Delegating, Prompting, Choosing)),
        with_a_method_replaced,
        with_a_template_function,
        lambda: Proxy(make()),
        lambda: Proxy(make(Prompting)),
    ],
)
def test_chat_code_of_its_own_is_followed(source):
    hf = source()
    assert chat_ids(hf) == hf.apply_chat_template(HELLO, return_dict=False)


def test_chat_code_is_part_of_the_snapshot():
    hf = make(Prompting)
    session, expected = (
        IncrementalSession(hf, add_special_tokens=False),
        hf.apply_chat_template(HELLO, return_dict=False),
    )
    hf.chat_template = "later"
    session.apply_chat_template(HELLO)
    assert session.ids == expected
    with pytest.raises(UnsupportedTokenizerError, match=r"Prompting.*pickle"):
        pickle.loads(pickle.dumps(session)).apply_chat_template(HELLO)


def test_a_pickle_falls_back_to_the_stored_template_with_a_warning():
    tokenizer = pickle.loads(pickle.dumps(IncrementalTokenizer.from_tokenizer(make(Choosing))))
    with pytest.warns(UserWarning, match="lost in a pickle"):
        assert chat_ids(tokenizer) == make().apply_chat_template(HELLO, return_dict=False)


def test_a_closure_in_place_of_apply_chat_template_is_used_with_a_warning():
    hf = make()
    stock = hf.apply_chat_template
    hf.apply_chat_template = functools.wraps(stock)(lambda chat, **kw: stock(SYSTEM + chat, **kw))
    with pytest.warns(UserWarning, match="apply_chat_template was replaced"):
        assert chat_ids(hf) == hf.apply_chat_template(HELLO, return_dict=False)


@pytest.mark.parametrize(
    "change", [lambda ids: ids.append(5) or ids, lambda ids: [id for id in ids if id != 5]]
)
def test_chat_code_that_changes_ids_is_refused(change):
    class Changing(PreTrainedTokenizerFast):
        def apply_chat_template(self, conversation, **kwargs):
            return change(super().apply_chat_template(conversation, **kwargs, return_dict=False))

    with pytest.raises(UnsupportedTokenizerError, match="Changing does more than encode"):
        chat_ids(make(Changing))


@pytest.mark.skipif(not hasattr(make(), "sanitize_control_tokens"), reason="a later option")
@pytest.mark.parametrize("kind", [PreTrainedTokenizerFast, Delegating])
def test_sanitizing_by_default_is_refused_unless_turned_off(kind):
    hf = make(kind, sanitize_control_tokens=True)
    for options in ({}, {"sanitize_control_tokens": None}, {"sanitize_control_tokens": True}):
        with pytest.raises(ValueError, match="sanitize_control_tokens"):
            chat_ids(hf, **options)
    assert chat_ids(hf, sanitize_control_tokens=False) == chat_ids(make())


def test_encoding_code_of_its_own_is_warned_of():
    class Shouting(PreTrainedTokenizerFast):
        def __call__(self, text, **kwargs):
            return super().__call__(text.upper(), **kwargs)

    replaced = make()
    replaced.encode = lambda text: []
    code_llama = make(CodeLlamaTokenizerFast)
    causes = (r"CodeLlamaTokenizer\w*\._?encode_plus", "Shouting.__call__", r"\.encode encodes")
    for hf, cause in zip((code_llama, make(Shouting), replaced), causes, strict=True):
        with pytest.warns(UserWarning, match=cause) as caught:
            tokenizer = IncrementalTokenizer.from_tokenizer(hf)
        assert caught[0].filename == __file__
        assert tokenizer.encode("abc") == hf.backend_tokenizer.encode("abc").ids


def test_stock_classes_load_without_a_warning():
    """In transformers 4, these wrap their encoding in a check of its arguments."""
    for name in (families.GPT2, families.ROBERTA):
        hf = AutoTokenizer.from_pretrained(name)
        assert IncrementalSession(hf, "a b").ids == hf.encode("a b")


def test_wrappers_load():
    model = small.definition()["model"]
    wrapper = ByteLevelBPETokenizer(model["vocab"], list(map(tuple, model["merges"])))
    for hf in (wrapper, Proxy(wrapper), Proxy(make().backend_tokenizer)):
        assert IncrementalSession(hf, "abc a").ids == hf.encode("abc a").ids
    assert IncrementalSession(Proxy(make()), "abc a").ids == make().encode("abc a")


def save(folder, definition, encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    (folder / "tokenizer.json").write_text(json.dumps(definition), encoding)
    (folder / "tokenizer_config.json").write_text('{"tokenizer_class": "PreTrainedTokenizerFast"}')


@pytest.mark.parametrize("config_in", [".", "sub"])
def test_a_subfolder_gets_the_regex_fix_only_where_transformers_applies_it(tmp_path, config_in):
    # transformers 4 puts its fix in the first place of a sequence.
    steps = {"type": "Sequence", "pretokenizers": [small.split(".+"), small.BYTE_LEVEL]}
    whole = small.definition(merges=[("1", "2")], pre_tokenizer=steps)
    whole["model"]["vocab"] |= {f"filler{id}": id for id in range(257, 100_002)}
    for root, encoding in ((tmp_path / "clean", "utf-8"), (tmp_path / "marked", "utf-8-sig")):
        root.mkdir()
        save(root / "sub", whole, encoding)
        (root / config_in / "config.json").write_text('{"model_type": "mistral"}')
    options = {"subfolder": "sub", "fix_mistral_regex": True}
    expected = AutoTokenizer.from_pretrained(tmp_path / "clean", **options).encode("12")
    assert len(expected) == (2 if config_in == "." and HAS_REGEX_FIX else 1)
    for root in ("clean", "marked"):
        assert (
            IncrementalTokenizer.from_pretrained(tmp_path / root, **options).encode("12")
            == expected
        )


def test_two_tokens_with_one_id_are_warned_of(tmp_path):
    whole = small.definition()
    whole["model"]["vocab"]["z"] = whole["model"]["vocab"]["y"]
    save(tmp_path, whole)
    skip_unless_it_loads(tmp_path, "y", "z")
    with pytest.warns(UserWarning, match="one id to two tokens"):
        IncrementalTokenizer.from_pretrained(tmp_path)


@pytest.mark.parametrize("in_place", [False, True])
def test_a_token_that_an_earlier_normalizer_spelled_is_followed_or_warned_of(in_place):
    hf = Tokenizer.from_str(json.dumps(small.definition()))
    hf.normalizer = normalizers.Prepend("x")
    hf.add_tokens(["foo"])
    assert IncrementalSession(hf, "foo").ids == hf.encode("foo").ids
    if in_place:
        hf.normalizer.prepend = "y"
    else:
        hf.normalizer = normalizers.Prepend("y")
    if len(hf.encode("foo").ids) == 1:
        assert IncrementalSession(hf, "foo").ids == hf.encode("foo").ids
    else:
        with pytest.warns(UserWarning, match="'foo' was normalized by an earlier normalizer"):
            IncrementalSession(hf)


@only_in_5("cannot define that class without mistral-common")
def test_mistral_common_is_refused_with_the_way_around_it():
    from transformers.tokenization_mistral_common import MistralCommonBackend

    with pytest.raises(UnsupportedTokenizerError, match="mistral_format=False"):
        IncrementalTokenizer.from_tokenizer(object.__new__(MistralCommonBackend))
