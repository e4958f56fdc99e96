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
from types import SimpleNamespace

import huggingface_hub
import pytest
import transformers
from support import families, small
from support.twins import small_tokenizer
from support.versions import skip_unless_it_loads
from tokenizers import AddedToken
from transformers import AutoTokenizer, PreTrainedTokenizerFast

from cwbpe_hf import IncrementalSession, IncrementalTokenizer
from cwbpe_hf._hugging_face import load_code, load_inputs, loading

TEXT, MESSAGES = "abc <e> <x> a bc", [{"role": "user", "content": "abc"}]
A, B = "a" * 40, "b" * 40


@pytest.fixture
def runs(monkeypatch):
    """A list that grows by one whenever transformers loads a tokenizer for us."""
    done, load_pretrained = [], loading.load_pretrained

    def counted(name, kwargs):
        done.append(name)
        return load_pretrained(name, kwargs)

    monkeypatch.setattr(loading, "load_pretrained", counted)
    # What other tests and their libraries have left in this process would turn records off.
    monkeypatch.delitem(sys.modules, "transformers_modules", raising=False)
    for mapping in (transformers.CONFIG_MAPPING, transformers.TOKENIZER_MAPPING):
        monkeypatch.setattr(mapping, "_extra_content", {})
    return done


def save(folder, merge=("a", "b")):
    template = "{{ messages[0].content }}{{ eos_token }}"
    own = small_tokenizer(definition=small.definition([merge]), chat_template=template)
    own.save_pretrained(folder)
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
            loading, "load_pretrained", lambda *own: (save("model", ("b", "c")), counted(*own))[1]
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


def test_an_upgrade_that_this_process_has_not_imported_is_not_recorded(runs, monkeypatch):
    monkeypatch.setattr(sys.modules["transformers"], "__version__", "4.57.0")
    save("model")
    for _ in range(2):
        IncrementalTokenizer.from_pretrained("model")
    assert len(runs) == 2


def test_an_edit_to_the_source_of_transformers(model, runs, monkeypatch):
    stamp = load_code._stamp
    monkeypatch.setattr(load_code, "_stamp", lambda path: [0] if "auto" in path else stamp(path))
    check()
    assert runs


def test_a_replaced_method_is_followed_and_leaves_no_record(model, runs, monkeypatch):
    start = PreTrainedTokenizerFast.__init__

    def start_and_add(self, *args, **kwargs):
        start(self, *args, **kwargs)
        self.add_tokens(["<x>"])

    with monkeypatch.context() as patch:
        patch.setattr(PreTrainedTokenizerFast, "__init__", start_and_add)
        check()
    check()
    assert len(runs) == 1


def test_a_registered_class_is_followed(model, runs):
    class Own(transformers.PretrainedConfig):
        model_type = "own"

    transformers.AutoConfig.register("own", Own)
    check()
    assert runs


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
        assert [own.filename for own in caught] == [__file__]
    assert len(runs) == 1


def test_no_encoded_text_and_no_token_reaches_the_disk(runs, compiled):
    save("model")
    first = IncrementalSession.from_pretrained("model", text=" zyzzyva" * 9, token="hf_secret")
    shutil.rmtree(compiled)  # so that the tables are written again, after they were used
    IncrementalSession.from_pretrained("model", token="hf_secret")
    assert (first.text.count("zyzzyva"), len(runs), len(os.listdir(compiled))) == (9, 2, 2)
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


def test_a_new_revision_on_the_hub(runs, monkeypatch):
    """The Hub here is a commit that we set. transformers reads the cache that it would fill."""
    repository, counted = Path("hub/models--some--model"), loading.load_pretrained
    (repository / "refs").mkdir(parents=True)
    merges, hub = {A: ("a", "b"), B: ("b", "c")}, SimpleNamespace(sha=A, error=None)

    def model_info(*_, **__):
        if hub.error:
            raise hub.error
        return hub

    def download_and_load(name, kwargs):
        save(repository / "snapshots" / hub.sha, merges[hub.sha])
        (repository / "refs/main").write_text(hub.sha)
        return counted(repository / "snapshots" / hub.sha, {})

    def loads_so_far(**kwargs):
        ids = IncrementalTokenizer.from_pretrained("some/model", cache_dir="hub", **kwargs).encode(
            TEXT
        )
        assert ids == AutoTokenizer.from_pretrained(repository / "snapshots" / hub.sha).encode(TEXT)
        return len(runs)

    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(huggingface_hub, "model_info", model_info)
    monkeypatch.setattr(loading, "load_pretrained", download_and_load)
    assert [loads_so_far(), loads_so_far(), loads_so_far(local_files_only=True)] == [1, 1, 1]
    hub.sha = B
    assert [loads_so_far(), loads_so_far()] == [2, 2]
    hub.error = ConnectionError("no network")
    assert loads_so_far() == 2
    hub.error.response = SimpleNamespace(status_code=401)
    assert loads_so_far() == 3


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
ids = [own.ids for own in sessions]
pickle.dump([ids, pickle.dumps(sessions), before, imported()], sys.stdout.buffer)
"""
    names = [str(save("model")), families.GPT2]
    first, later = (
        pickle.loads(subprocess.check_output([sys.executable, "-c", script, *names]))
        for _ in range(2)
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
