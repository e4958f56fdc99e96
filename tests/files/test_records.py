"""A later `from_pretrained` does without transformers, and still equals it."""

import json
import logging
import os
import pickle
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import transformers
from support import families, small
from support.twins import small_tokenizer
from support.versions import BEFORE_5_25, IN_4, skip_unless_it_loads
from tokenizers import AddedToken
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalSession, IncrementalTokenizer
from cwbpe_hf._files import digests
from cwbpe_hf._hugging_face import load_code, load_hub, load_inputs, loading
from cwbpe_hf._text import pretrained

TEXT, MESSAGES = "abc <e> <x> a bc", [{"role": "user", "content": "abc"}]


def save(folder, merge=("a", "b")):
    template = "{{ messages[0].content }}{{ eos_token }}"
    hf = small_tokenizer(definition=small.definition([merge]), chat_template=template)
    hf.save_pretrained(folder)
    return Path(folder)


def check(name="model", **kwargs):
    hf = AutoTokenizer.from_pretrained(name, **kwargs)
    session = IncrementalTokenizer.from_pretrained(name, **kwargs).session(add_special_tokens=False)
    session.append(TEXT)
    assert session.ids == hf.encode(TEXT, add_special_tokens=False)
    if hf.chat_template:
        session.apply_chat_template(MESSAGES)
        assert session.text == hf.apply_chat_template(MESSAGES, tokenize=False)


@pytest.fixture
def model(runs):
    folder = save("model")
    check()
    check()
    assert runs == ["model"]
    runs.clear()
    return folder


def replace_in(path, old, new):
    """It keeps the file's size and time."""
    facts, text = path.stat(), path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    os.utime(path, ns=(facts.st_atime_ns, facts.st_mtime_ns))


def add_template(folder):
    (folder / "additional_chat_templates").mkdir()
    (folder / "additional_chat_templates/other.jinja").write_text("other")


CHANGES = {
    "merges": lambda folder: save(folder, ("b", "c")),
    "configuration": lambda folder: replace_in(folder / "tokenizer_config.json", "<e>", "<x>"),
    "template": lambda folder: replace_in(folder / "chat_template.jinja", "eos_", "pad_"),
    "added file": lambda folder: (folder / "added_tokens.json").write_text('{"<x>": 259}'),
    "added template": add_template,
    "removed file": lambda folder: (folder / "chat_template.jinja").unlink(),
}


@pytest.mark.parametrize("is_by_times", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_the_models_files(model, runs, change, is_by_times, monkeypatch):
    if is_by_times:
        monkeypatch.setattr(load_inputs, "_MOST_BYTES_READ", 0)
        check()
        runs.clear()
    CHANGES[change](model)
    check()
    check()
    assert len(runs) == 1


def test_a_file_that_changes_during_the_load_is_not_recorded(runs, monkeypatch):
    counted = loading.load_pretrained
    with monkeypatch.context() as patch:
        patch.setattr(
            loading, "load_pretrained", lambda *args: (save("model", ("b", "c")), counted(*args))[1]
        )
        IncrementalTokenizer.from_pretrained(save("model"))
    check(str(save("model")))


def test_weights_do_not_count(model, runs):
    (model / "model.safetensors").write_bytes(b"weights")
    check()
    assert not runs


@pytest.mark.parametrize(
    "kwargs",
    [{"split_special_tokens": True}, {"eos_token": "<x>"}, {"trust_remote_code": True}],
    ids=str,
)
def test_other_arguments_have_their_own_record(model, runs, kwargs):
    for _ in range(2):
        check(**kwargs)
        check()
    assert len(runs) == 1


def test_a_subfolder(model, runs):
    for merge in (("a", "b"), ("b", "c")):
        save(model / "inner", merge)
        check(subfolder="inner")
        check(subfolder="inner")
    assert len(runs) == 2


def test_arguments_that_do_not_say_all_are_never_recorded(model, runs):
    for merge in (("a", "b"), ("b", "c")):
        check(tokenizer_file=str(save("elsewhere", merge) / "tokenizer.json"))
        check(eos_token=AddedToken("<x>", lstrip=merge[0] == "a"))
    assert len(runs) == 4


@pytest.mark.parametrize("library", ["transformers", "tokenizers", "mistral_common"])
def test_an_upgrade(model, runs, library, monkeypatch):
    Path(f"site/{library}-99.0.dist-info").mkdir(parents=True)
    monkeypatch.setattr(sys, "path", [*sys.path, "site"])
    check()
    assert runs


def test_an_edit_to_the_source_of_transformers(model, runs, monkeypatch):
    stamps = load_code.stamps
    monkeypatch.setattr(
        load_code,
        "stamps",
        lambda paths: stamps(paths) | {path: [0] for path in paths if "auto" in path},
    )
    check()
    assert runs


def test_the_order_of_the_arguments_counts(model):
    tokens = [("image_token", "<x>"), ("audio_token", "bc")]
    for ordered in (tokens, tokens[::-1]):
        check(**dict(ordered))
        check(extra_special_tokens=dict(ordered))


def test_the_path_reaches_transformers_as_it_was_written(runs):
    """transformers gives a model of this name another class than its files ask for."""
    folder = save("deepseek-ai/deepseek-coder-x")
    (folder / "config.json").write_text('{"model_type": "gpt2"}')
    configuration = {"tokenizer_class": "GPT2Tokenizer", "add_prefix_space": True}
    (folder / "tokenizer_config.json").write_text(json.dumps(configuration))
    for name in ("./deepseek-ai/deepseek-coder-x", "deepseek-ai/deepseek-coder-x") * 2:
        check(name)
    assert len(runs) == 2


def test_a_record_of_an_earlier_release_is_not_read(model, runs, monkeypatch):
    """The code that decides about records is part of the build's sum, which names each file."""
    for module in (pretrained, load_code, load_hub, load_inputs):
        assert module.__name__.split(".")[1] in digests._DECIDING_PARTS.split()
    monkeypatch.setattr("cwbpe_hf._files.folder.BUILD", digests.BUILD ^ 1)
    check()
    assert runs


@pytest.mark.parametrize("library", ["transformers", "tokenizers"])
def test_either_library_may_have_been_changed_once_it_is_imported(library, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "transformers")
        patch.delitem(sys.modules, "tokenizers")
        assert load_code.is_untouched()
        patch.setitem(sys.modules, library, transformers)
        assert not load_code.is_untouched()


REPLACE_A_METHOD = """
import functools, transformers
kind = type(transformers.AutoTokenizer.from_pretrained("model"))
kind.__init__ = functools.partialmethod(kind.__init__, split_special_tokens=True)
"""
REGISTER_A_CLASS = """
import transformers
class Mine(transformers.PreTrainedTokenizerFast):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.add_tokens(["<x>"])
transformers.AutoTokenizer.register(transformers.PretrainedConfig, Mine, exist_ok=True)
"""


@pytest.mark.parametrize("change", [REPLACE_A_METHOD, REGISTER_A_CLASS], ids=["method", "class"])
@pytest.mark.exhaustive
def test_a_program_that_changed_transformers_neither_reads_nor_writes_a_record(change, compiled):
    script = f"""
import sys
from cwbpe_hf import IncrementalTokenizer
ids = IncrementalTokenizer.from_pretrained("model").encode({TEXT!r})
from transformers import AutoTokenizer
assert ids == AutoTokenizer.from_pretrained("model").encode({TEXT!r})
print(ids)
"""

    def run(prelude):
        without_torch = "import sys; sys.modules['torch'] = None\n"  # It takes seconds to import.
        ids = subprocess.check_output([sys.executable, "-c", without_torch + prelude + script])
        return ids, len(list(compiled.glob("record-*")))

    save("model")
    if change is REGISTER_A_CLASS:  # which counts only if the files name no class
        Path("model/config.json").write_text("{}")
        Path("model/tokenizer_config.json").write_text("{}")
        if IN_4:
            pytest.skip("transformers 4 loads no folder that names neither a class nor a model")
    changed, plain, changed_again = run(change), run(""), run(change)
    assert (changed[1], plain[1]) == (0, 1)
    assert changed[0] == changed_again[0] != plain[0]


@pytest.mark.exhaustive
def test_a_warning_that_is_given_once_is_recorded_for_each_model():
    """The second model is loaded after the first has used the warning up."""
    script = """
import sys
sys.modules["torch"] = None
from cwbpe_hf import IncrementalTokenizer
for name in sys.argv[1:]:
    IncrementalTokenizer.from_pretrained(name)
"""
    for name in "ab":
        configuration = '{"tokenizer_class": "LlamaTokenizer", "legacy": null}'
        (save(name) / "tokenizer_config.json").write_text(configuration)
    first, *later = (
        subprocess.run([sys.executable, "-c", script, *names], capture_output=True, check=True)
        for names in ("ab", "b", "b")
    )
    if BEFORE_5_25 and b"Llama" not in first.stderr:
        pytest.skip("this transformers has no such warning")
    for done in (first, *later):
        assert b"Llama" in done.stderr
    assert b"PyTorch" not in later[1].stderr  # as the import of transformers would say


def test_remote_code_runs_at_every_load(model, runs, monkeypatch):
    monkeypatch.setattr("transformers.dynamic_module_utils.HF_MODULES_CACHE", os.path.abspath("m"))
    monkeypatch.setattr(sys, "path", [*sys.path])
    (model / "own.py").write_text(
        "import transformers\nclass Own(transformers.PreTrainedTokenizerFast): pass\n"
    )
    configuration = json.loads((model / "tokenizer_config.json").read_text())
    configuration |= {"tokenizer_class": "Own", "auto_map": {"AutoTokenizer": [None, "own.Own"]}}
    (model / "tokenizer_config.json").write_text(json.dumps(configuration))
    try:
        check(trust_remote_code=True)
        check(trust_remote_code=True)
    finally:
        for name in [name for name in sys.modules if name.startswith("transformers_modules")]:
            del sys.modules[name]
    assert len(runs) == 2


def test_a_subclass_still_sees_the_live_tokenizer(model):
    class Adding(IncrementalTokenizer):
        @classmethod
        def from_tokenizer(cls, hf):
            hf.add_tokens(["<x>"])
            return super().from_tokenizer(hf)

    assert len(Adding.from_pretrained("model").encode("<x>")) == 1


def test_warnings_are_given_again(runs, monkeypatch, caplog):
    counted, logger = loading.load_pretrained, logging.getLogger("transformers.some.module")

    def warn_and_load(*args):
        warnings.warn("from Python", FutureWarning, stacklevel=1)
        logger.warning("from the %s", "log")
        return counted(*args)

    monkeypatch.setattr(loading, "load_pretrained", warn_and_load)
    monkeypatch.setattr(logging.getLogger("transformers"), "propagate", True)
    save("model")
    # A load that could not hear the log serves only others that cannot.
    for level, logged, loads in [
        ("ERROR", False, 1),
        ("WARNING", True, 2),
        ("WARNING", True, 2),
        ("ERROR", False, 2),
    ]:
        caplog.clear()
        with (
            caplog.at_level(level, "transformers"),
            pytest.warns(FutureWarning, match="from Python"),
        ):
            IncrementalTokenizer.from_pretrained("model")
        assert ("from the log" in caplog.messages, len(runs)) == (logged, loads)


def test_our_own_warning_is_given_again(model, runs):
    vocab = json.loads((model / "tokenizer.json").read_text(encoding="utf-8"))
    vocab["model"]["vocab"] |= {"<e>": 259, "<p>": 260, "twin": 0, "other": 261, "last": 261}
    (model / "tokenizer.json").write_text(json.dumps(vocab))
    skip_unless_it_loads(model, "other", "last")
    for _ in range(2):
        with pytest.warns(UserWarning, match="one id to two tokens") as caught:
            IncrementalTokenizer.from_pretrained("model")
        assert [warning.filename for warning in caught] == [__file__]
    assert len(runs) == 1


def test_no_encoded_text_and_no_token_reaches_the_disk(runs, compiled):
    save("model")
    first = IncrementalSession.from_pretrained("model", text=" zyzzyva" * 9, token="hf_secret")
    shutil.rmtree(compiled)  # so that the tables are written again, after they were used
    IncrementalSession.from_pretrained("model", token="hf_secret")
    assert (first.text.count("zyzzyva"), len(runs)) == (9, 2)
    assert {"record", "tables"} <= {name.partition("-")[0] for name in os.listdir(compiled)}
    for file in compiled.iterdir():
        assert b"zyzzyva" not in file.read_bytes()
        assert b"hf_secret" not in file.read_bytes()


@pytest.mark.parametrize("kind", ["record", "tables"])
def test_a_damaged_or_missing_file(model, runs, compiled, kind):
    [file] = compiled.glob(f"{kind}-*")
    whole = file.read_bytes()
    for content in (None, whole[:-1], whole[:-1] + bytes([whole[-1] ^ 1])):
        file.unlink()
        if content:
            file.write_bytes(content)
        check()
        check()
    assert len(runs) == 3


@pytest.mark.exhaustive
def test_a_new_process_imports_no_library_until_it_needs_one():
    """The first process is new too: nothing of the tests' own may be needed for a record."""
    script = f"""
import pickle, sys
from cwbpe_hf import IncrementalSession
def imported():
    heavy = ("transformers", "torch", "tokenizers", "cwbpe_hf._compile.specs")
    return [name for name in heavy if name in sys.modules]
sessions = [IncrementalSession.from_pretrained(name, text={TEXT!r}) for name in sys.argv[1:]]
before = imported()
sessions[0].verify()
ids = [session.ids for session in sessions]
pickle.dump([ids, pickle.dumps(sessions), before, imported()], sys.stdout.buffer)
"""
    names = [str(save("model")), families.GPT2]
    # Each run records the first of the models that has no record.
    first, _, later = (
        pickle.loads(subprocess.check_output([sys.executable, "-c", script, *names]))
        for _ in range(3)
    )
    assert later[0] == [AutoTokenizer.from_pretrained(name).encode(TEXT) for name in names]
    assert later[1] == first[1]
    assert later[2:] == [[], ["tokenizers"]]
    assert "transformers" in first[2]

    Path("text").write_text(TEXT)
    command = [sys.executable, "-X", "importtime", "-m", "cwbpe_hf", "encode", "model", "text"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert list(map(int, done.stdout.split())) == later[0][0]
    assert "transformers" not in done.stderr
