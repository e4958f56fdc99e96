"""Pickles: their format, and their use by `datasets`."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import dill
import numpy
import pytest
import rank_tokenizer
from support import families, ranks
from support.twins import small_tokenizer

import cwbpe_hf
from cwbpe_hf import (
    CwbpeError,
    GenerationLoop,
    IncrementalSession,
    IncrementalTokenizer,
    _stored,
    patch_tokenizer,
)
from cwbpe_hf._text.pickling import FORMAT, UnknownFormatError

FIXTURES = Path(__file__).parents[1] / "fixtures"
MAP_SCRIPT = """
import sys, datasets, multiprocess
from cwbpe_hf import IncrementalSession

def continue_prompt(row, session):
    fork = session.fork()
    fork.append(row["text"])
    fork.verify()
    return {"ids": fork.ids}

if __name__ == "__main__":
    multiprocess.set_start_method(sys.argv[1])
    session = IncrementalSession.from_pretrained(sys.argv[2], text="Hello")
    rows = datasets.load_from_disk(sys.argv[3])
    mapped = rows.map(continue_prompt, fn_kwargs={"session": session}, num_proc=2)
    print(list(mapped["ids"]))
"""


def test_format_1_opens():
    session, tokenizer = pickle.loads((FIXTURES / "format-1.pickle").read_bytes())
    assert (session.text, session.pending, session.num_bytes) == ("ab<s>\ufffdba", b"\xc3", 9)
    assert session.ids == [3, 0, 2, 1]
    session.verify()
    assert tokenizer.encode("ab<s>") == [3, 0]
    session.apply_chat_template([{"role": "user", "content": "ab"}])
    assert (session.text, session.ids) == ("<s>ab", [0, 3])


def test_format_2_opens():
    spaced, doubtful, tokenizer = pickle.loads((FIXTURES / "format-2.pickle").read_bytes())
    assert (spaced.text, doubtful.text) == ("a<s>", "é")
    spaced.append_ids([2])
    doubtful.append_ids([1, 2])
    assert (spaced.text, spaced.ids) == ("a<s>a", [1, 2, 0, 1, 2])
    assert (doubtful.text, doubtful.ids) == ("高", [0, 1, 2])
    assert tokenizer.encode("a<s>") == [1, 2, 0]


def test_stored_errors_counts_and_a_streamer_open():
    values = pickle.loads((FIXTURES / "format-2-values.pickle").read_bytes())
    *public, unknown_format = values["errors"]
    names = ["CwbpeError", "InvalidTokenizerError", "UnsupportedTokenizerError", "MismatchError"]
    assert list(map(type, public)) == [getattr(cwbpe_hf, name) for name in names]
    assert isinstance(unknown_format, CwbpeError)
    assert "format version 99" in str(unknown_format)
    assert (values["info"], values["info"].reused_bytes) == ((1, 2, 3, 4, 5), 4)
    values["streamer"].put(numpy.array([[2]]))
    values["streamer"].put(numpy.array([1]))
    assert values["session"].text == "abb"


def test_stored_methods_open():
    """Unlike pickle, dill names a bound method by the module that defines it."""
    methods = dill.loads((FIXTURES / "format-2-methods.dill.pickle").read_bytes())
    tokenizer, session = methods["session"].__self__, methods["fork"]()
    methods["append"](session, "ba")
    session.verify()
    assert methods["session"]("abba").ids == session.ids == [2, 1, 0]
    assert methods["encode"]("abba") == methods["unbound_encode"](tokenizer, "abba") == session.ids
    assert methods["encode_batch"](["abba"]) == [session.ids]


def test_a_stored_loop_opens():
    """The fixture leaves its model out."""
    from support.tiny_models import tiny_model

    class WithModel(dill.Unpickler):
        def persistent_load(self, name):
            return model

    model = tiny_model("llama")
    with (FIXTURES / "format-2-loop.dill.pickle").open("rb") as file:
        stored = WithModel(file).load()
    only_b = {"prefix_allowed_tokens_fn": lambda *_: [1], "max_new_tokens": 2}
    assert stored["generate"](**only_b) == "bb"
    assert stored["session"].text == "abbabb"


def test_new_pickles_name_only_places_that_never_move(gpt2):
    from support.tiny_models import tiny_model

    session, patched = gpt2.session("a"), patch_tokenizer(small_tokenizer())
    loop = GenerationLoop(tiny_model("llama"), session)
    methods = [gpt2.session, gpt2.encode, session.fork, loop.generate, patched.cache_info]
    others = [type(session).append, session.streamer(), patched.cache_info(), patched("a")]
    folder = rank_tokenizer.write_model("model", ranks.RANKS, ranks.PATTERN)
    holder = patch_tokenizer(rank_tokenizer.RankTokenizer.from_pretrained(folder))
    others += [holder, holder.convert_tokens_to_ids, holder.model.encode, type(holder.model)]
    stored = dill.dumps([*methods, *others, type(patched), UnknownFormatError()])
    names = {
        argument
        for _, argument, _ in pickletools.genops(stored)
        if str(argument).startswith("cwbpe_hf")
    }
    assert {".".join(name.split(".")[:2]) for name in names} == {"cwbpe_hf", "cwbpe_hf._stored"}


def test_every_stored_name_leads_somewhere():
    for name in _stored._HOME_OF:
        found = getattr(_stored, name)
        assert getattr(_stored, found.__name__) is found


def test_a_former_module_can_be_the_first_import():
    code = "from cwbpe_hf._interop.streaming import SessionStreamer; import cwbpe_hf._vllm"
    root = Path(cwbpe_hf.__file__).parents[1]
    subprocess.run([sys.executable, "-c", code], check=True, cwd=root)


def test_every_format_has_a_fixture():
    assert all((FIXTURES / f"format-{n}.pickle").is_file() for n in range(1, FORMAT + 1))


@pytest.mark.parametrize("owner", [IncrementalSession, IncrementalTokenizer])
def test_an_unknown_format_is_refused(owner):
    with pytest.raises(CwbpeError, match="format version 99"):
        owner.__new__(owner).__setstate__({"format": 99})


def test_a_pickle_depends_on_the_text_and_not_on_how_it_arrived(gpt2):
    edited = gpt2.session("Hello there")
    edited.verify()
    edited.update("Hello world")
    assert pickle.dumps(edited) == pickle.dumps(gpt2.session("Hello world"))
    assert b"cwbpe_hf._" not in pickle.dumps(edited)


@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=pytest.mark.exhaustive) for m in ("fork", "spawn")]
)
def test_datasets_map_runs_in_two_processes_and_reuses_its_cache(tmp_path, method):
    from datasets import Dataset

    Dataset.from_dict({"text": [" world", "!"]}).save_to_disk(tmp_path / "rows")
    (tmp_path / "script.py").write_text(MAP_SCRIPT)
    command = [sys.executable, tmp_path / "script.py", method, families.GPT2, tmp_path / "rows"]
    caches = []
    for _ in range(2):
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        assert output.strip() == "[[15496, 995], [15496, 0]]"
        caches.append({file: file.stat().st_mtime_ns for file in tmp_path.glob("rows/cache-*")})
    assert len(caches[0]) == 2
    assert caches[0] == caches[1]
