"""The plugin: in a stand-in for SGLang, and in the real server where that is installed."""

import enum
import logging
import os
import pickle
import pkgutil
import subprocess
import sys
import types
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import rank_tokenizer
import sglang_server
from support import families, ranks
from support.twins import small_tokenizer
from tokenizers import normalizers
from transformers import ProcessorMixin

from cwbpe_hf._servers import sglang

ENVIRONMENT = os.environ.get("CWBPE_TEST_SGLANG")
HookType = enum.Enum("HookType", ["BEFORE", "AFTER"])


class Registry:
    def __init__(self):
        self.waiting = []

    def register(self, target, hook, kind):
        self.waiting.append((target, hook, kind))

    def apply_hooks(self):
        while self.waiting:
            self._apply(*self.waiting.pop())

    def _apply(self, target, hook, kind):
        def hooked(*args, **kwargs):
            if kind is HookType.BEFORE:
                args, kwargs = hook(*args, **kwargs)
            result = stock(*args, **kwargs)
            assert kind is HookType.BEFORE or hook(result, *args, **kwargs) is None
            return result

        stock, (owner, _, name) = pkgutil.resolve_name(target), target.rpartition(".")
        setattr(pkgutil.resolve_name(owner), name, hooked)


def new_process(monkeypatch):
    """SGLang's modules, as a process has them before it loads its plugins."""

    class TokenizerManager:
        def __init__(self, loaded):
            self.loaded = loaded
            self.init_tokenizer_and_processor()

        def init_tokenizer_and_processor(self):
            self.tokenizer = getattr(self.loaded, "tokenizer", self.loaded)

    module = types.SimpleNamespace(
        HookRegistry=Registry(),
        HookType=HookType,
        TokenizerManager=TokenizerManager,
        write_data_for_multi_tokenizer=lambda *settings: pickle.dumps(settings),
    )
    managers = "sglang.srt.managers"
    for name in ("sglang", "sglang.srt", managers, "sglang.srt.plugins.hook_registry"):
        monkeypatch.setitem(sys.modules, name, module)
    for name in ("tokenizer_manager", "multi_tokenizer_mixin"):
        monkeypatch.setitem(sys.modules, f"{managers}.{name}", module)
    sglang._add_hooks.cache_clear()
    return module


@pytest.fixture
def server(monkeypatch, caplog):
    monkeypatch.setenv("CWBPE_SGLANG", "1")
    caplog.set_level(logging.INFO, "sglang")
    return new_process(monkeypatch)


def load_plugins(server):
    [plugin] = entry_points(group="sglang.srt.plugins", name="cwbpe_hf")
    plugin.load()()
    server.HookRegistry.apply_hooks()


def test_without_the_variable_the_package_is_not_imported(monkeypatch):
    monkeypatch.delenv("CWBPE_SGLANG", raising=False)
    [plugin] = entry_points(group="sglang.srt.plugins", name="cwbpe_hf")
    code = f"import sys, {plugin.module} as module; module.{plugin.attr}(); print(*sys.modules)"
    folder = Path(sys.modules[plugin.load().__module__].__file__).parent
    modules = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=folder).split()
    assert plugin.module in modules
    assert "cwbpe_hf" not in modules


def test_switched_off_nothing_changes(server, monkeypatch, caplog):
    monkeypatch.setenv("CWBPE_SGLANG", "0")
    load_plugins(server)
    assert not hasattr(server.TokenizerManager(small_tokenizer()).tokenizer, "cache_info")
    assert caplog.messages == []


@pytest.mark.parametrize(("megabytes", "caches"), [("0", False), ("3", True)])
def test_it_patches_and_says_so_once(server, monkeypatch, caplog, megabytes, caches):
    monkeypatch.setenv("CWBPE_CACHE_MB", megabytes)
    load_plugins(server)
    load_plugins(server)
    tokenizer = server.TokenizerManager(small_tokenizer()).tokenizer
    tokenizer("abc " * 2000)
    assert (tokenizer.cache_info().size_bytes > 0) == caches
    [message] = caplog.messages
    assert f"accelerates the tokenizer, with a prefix cache of {megabytes} MiB" in message


def test_a_processor_encodes_with_it(server):
    class Processor(ProcessorMixin):
        attributes, tokenizer_class = ("tokenizer",), "AutoTokenizer"

        def __init__(self, tokenizer):
            super().__init__(tokenizer)

    text, processor = "abc " * 2000, Processor(small_tokenizer())
    expected = processor(text=[text])["input_ids"]
    load_plugins(server)
    server.TokenizerManager(processor)
    assert [processor(text=[text])["input_ids"] for _ in range(2)] == [expected] * 2
    assert processor.tokenizer.cache_info().hits == 1


def test_it_patches_a_class_that_holds_an_encoding(server, caplog):
    folder = rank_tokenizer.write_model("model", ranks.RANKS, ranks.PATTERN)
    tokenizer, text = rank_tokenizer.RankTokenizer.from_pretrained(folder), "abc " * 5000
    expected = tokenizer.encode(text)
    load_plugins(server)
    server.TokenizerManager(tokenizer)
    assert [tokenizer.encode(text) for _ in range(2)] == [expected] * 2
    assert tokenizer.cache_info().hits == 1
    assert "accelerates" in caplog.messages[-1]


def test_it_reaches_a_worker_that_loads_no_plugins(server, monkeypatch, caplog):
    load_plugins(server)
    written = server.write_data_for_multi_tokenizer("ports", "arguments", {"status": "ready"})
    worker = new_process(monkeypatch)
    *_, settings = read = pickle.loads(written)
    assert (read, type(settings)) == (("ports", "arguments", {"status": "ready"}), dict)
    assert hasattr(worker.TokenizerManager(small_tokenizer()).tokenizer, "cache_info")
    assert len(caplog.messages) == 1


@pytest.mark.parametrize("cause", ["Nmt", "CWBPE_CACHE_MB", "no tokenizer"])
def test_it_says_why_not_and_serves_as_before(server, monkeypatch, caplog, cause):
    tokenizer = None if cause == "no tokenizer" else small_tokenizer()
    if cause == "Nmt":
        tokenizer.backend_tokenizer.normalizer = normalizers.Nmt()
    monkeypatch.setenv("CWBPE_CACHE_MB", "lots" if cause == "CWBPE_CACHE_MB" else "")
    load_plugins(server)
    assert not hasattr(server.TokenizerManager(tokenizer).tokenizer, "cache_info")
    [record] = caplog.records
    assert (record.levelname, cause in record.message) == ("WARNING", True)


@pytest.mark.parametrize("missing", ["HookType", "TokenizerManager"])
def test_a_version_without_the_hook_warns_once_for_all_processes(server, caplog, missing):
    delattr(server, missing)
    load_plugins(server)
    load_plugins(server)  # as the scheduler does, with the environment that it inherits
    [message] = caplog.messages
    assert "lacks the hook" in message
    assert missing in message


@pytest.mark.skipif(
    not ENVIRONMENT or "qwen3" not in families.SOURCES,
    reason="SGLang is 2 GB: set CWBPE_TEST_SGLANG to an environment that has it and cwbpe-hf, and"
    " CWBPE_TEST_TOKENIZERS to a folder with qwen3",
)
def test_the_real_server_gives_equal_replies(tmp_path):
    if why := sglang_server.why_no_own_network():
        pytest.skip(f"SGLang probes every address, and no network of its own can be made: {why}")
    script = Path(__file__).with_name("sglang_comparison.py")
    command = [sys.executable, script, ENVIRONMENT, families.SOURCES["qwen3"], tmp_path]
    done = subprocess.run(
        [*sglang_server.OWN_NETWORK, *command],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-6000:]
