"""A newcomer's first mistakes get a message that names the way out."""

from pathlib import Path

import pytest
from tokenizers import Tokenizer, models, normalizers

from cwbpe_hf import (
    IncrementalSession,
    IncrementalTokenizer,
    Trajectory,
    UnsupportedTokenizerError,
    patch_tokenizer,
)


@pytest.mark.parametrize("texts", [["a", "b"], ("a", "b"), []])
@pytest.mark.parametrize("options", [{}, {"add_special_tokens": 0}])
def test_many_texts_for_encode(gpt2, texts, options):
    with pytest.raises(TypeError, match="encode_batch") as raised:
        gpt2.encode(texts, **options)
    assert "append_ids" not in str(raised.value)


def test_a_list_for_append(gpt2):
    with pytest.raises(TypeError, match="join the texts"):
        gpt2.session().append(["a", "b"])
    with pytest.raises(TypeError, match="append_ids"):
        gpt2.session().append([1, 2])


@pytest.mark.parametrize("name", ["gpt2", Path("gpt2")])
@pytest.mark.parametrize(
    "take",
    [
        IncrementalTokenizer,
        IncrementalTokenizer.from_tokenizer,
        IncrementalSession,
        patch_tokenizer,
        lambda name: Trajectory(name, [{"role": "user", "content": "Hi"}]),
    ],
)
def test_a_name_in_the_place_of_a_tokenizer(take, name):
    with pytest.raises(TypeError, match=r"\.from_pretrained\("):
        take(name)


@pytest.mark.parametrize(
    ("args", "options"), [(["a"], {"return_tensors": "pt"}), (["a", "b"], {}), ([], {})]
)
def test_arguments_that_encode_does_not_take(gpt2, args, options):
    with pytest.raises(TypeError, match=r"\bencode\(\)") as raised:
        gpt2.encode(*args, **options)
    assert "_encode" not in str(raised.value)


@pytest.mark.parametrize("model", [models.WordPiece, models.Unigram, models.WordLevel])
def test_a_model_that_is_not_bpe(model):
    hf = Tokenizer(model())
    hf.normalizer = normalizers.Nmt()
    with pytest.raises(UnsupportedTokenizerError, match=f"{model.__name__}.* only with BPE"):
        IncrementalTokenizer.from_tokenizer(hf)
