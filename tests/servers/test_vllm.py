"""The plugin: in a stand-in for vLLM, and in the real front end where that is installed."""

import copy
import logging
import os
import random
import shutil
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import entry_points

import pytest
import rank_tokenizer
import vllm_server
from support import families, ranks, texts
from support.twins import small_tokenizer
from tokenizers import normalizers

from cwbpe_hf._servers import vllm

ENVIRONMENT = os.environ.get("CWBPE_TEST_VLLM")
STOCK = ("vllm.renderers.hf", "HfRenderer")


@pytest.fixture
def registry(monkeypatch, caplog):
    class HfRenderer:
        def __init__(self, config, tokenizer):
            self.model_config, self.tokenizer = config, copy.deepcopy(tokenizer)

    stand_in = types.SimpleNamespace(renderers={"hf": STOCK})
    for name, members in (
        (STOCK[0], {STOCK[1]: HfRenderer}),
        ("vllm.renderers.registry", {"RENDERER_REGISTRY": stand_in}),
    ):
        monkeypatch.setitem(sys.modules, name, types.SimpleNamespace(**members))
    monkeypatch.setenv("CWBPE_VLLM", "1")
    caplog.set_level(logging.INFO, "vllm")
    vllm._renderer.cache_clear()
    return stand_in


def start(registry, tokenizer):
    [plugin] = entry_points(group="vllm.general_plugins", name="cwbpe_hf")
    plugin.load()()
    plugin.load()()
    module, name = registry.renderers["hf"]
    return getattr(sys.modules[module], name)(None, tokenizer).tokenizer


def test_without_the_variable_nothing_changes(registry, monkeypatch, caplog):
    monkeypatch.delenv("CWBPE_VLLM")
    assert not hasattr(start(registry, small_tokenizer()), "cache_info")
    assert (registry.renderers, caplog.messages) == ({"hf": STOCK}, [])


@pytest.mark.parametrize(("megabytes", "caches"), [("0", False), ("3", True)])
def test_it_patches_and_says_so_once(registry, monkeypatch, caplog, megabytes, caches):
    monkeypatch.setenv("CWBPE_CACHE_MB", megabytes)
    tokenizer = start(registry, small_tokenizer())
    tokenizer("abc " * 2000)
    assert (tokenizer.cache_info().size_bytes > 0) == caches
    [message] = caplog.messages
    assert f"accelerates the tokenizer, with a prefix cache of {megabytes} MiB" in message


@pytest.mark.parametrize("cause", ["Nmt", "CWBPE_CACHE_MB", "no tokenizer"])
def test_it_says_why_not_and_serves_as_before(registry, monkeypatch, caplog, cause):
    tokenizer = None if cause == "no tokenizer" else small_tokenizer()
    if cause == "Nmt":
        tokenizer.backend_tokenizer.normalizer = normalizers.Nmt()
    monkeypatch.setenv("CWBPE_CACHE_MB", "lots" if cause == "CWBPE_CACHE_MB" else "")
    assert type(start(registry, tokenizer)) is type(tokenizer)
    [message] = caplog.messages
    assert cause in message


def test_a_registry_that_has_moved(registry, caplog):
    del registry.renderers
    vllm.register()
    [message] = caplog.messages
    assert "renderers" in message


def conversation(servers, seed):
    """Turns that grow, lose their reasoning, are edited and are cut short."""
    rng, corpora = random.Random(seed), texts.corpora()
    messages = [{"role": "system", "content": corpora[0][:9000]}]
    for turn in range(8):
        messages.append({"role": "user", "content": texts.sample(rng, rng.choice(corpora), 2000)})
        if turn == 4:
            messages[rng.randrange(1, len(messages))]["content"] += " (edited) <|im_end|>"
        options = {"truncate_prompt_tokens": 1500} if turn == 6 else {}
        stock, patched = (server.chat_ids(messages, **options) for server in servers)
        assert len(stock) >= 1500
        assert stock == patched, (seed, turn)
        reply = f"<think>\n{turn}\n</think>\n\n{texts.sample(rng, rng.choice(corpora), 500)}"
        messages.append({"role": "assistant", "content": reply})
    for body in ({"messages": messages[:-1]}, {"prompt": messages[0]["content"] + reply}):
        stock, patched = (server.request("/tokenize", body) for server in servers)
        assert stock == patched, seed


@pytest.mark.skipif(
    not ENVIRONMENT or "qwen3" not in families.SOURCES,
    reason="vLLM is 3 GB: set CWBPE_TEST_VLLM to an environment that has it and cwbpe-hf, and"
    " CWBPE_TEST_TOKENIZERS to a folder with qwen3",
)
def test_the_real_front_end_gives_equal_ids(tmp_path):
    folder, workers = families.SOURCES["qwen3"], ["--renderer-num-workers", "3"]
    with vllm_server.stock_and_patched(ENVIRONMENT, folder, tmp_path, workers) as servers:
        conversation(servers, 0)
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(lambda seed: conversation(servers, seed % 9), range(12)))
        logs = [
            [line for line in server.log.read_text().splitlines() if "cwbpe-hf " in line]
            for server in servers
        ]
    assert (logs[0], len(logs[1])) == ([], 1)
    assert "accelerates the tokenizer" in logs[1][0]


@pytest.mark.skipif(
    not ENVIRONMENT or not ranks.FOLDER, reason="set CWBPE_TEST_VLLM and CWBPE_TEST_RANKS"
)
@pytest.mark.parametrize("name", ["kimi", "tekken"])
def test_the_real_front_end_on_a_vocabulary_of_tiktoken(tmp_path, name):
    folder, arguments = tmp_path / name, vllm_server.REMOTE_CODE
    if name == "kimi":
        encoding_arguments = ranks.arguments(name)
        rank_tokenizer.write_model(
            folder, encoding_arguments["mergeable_ranks"], encoding_arguments["pat_str"]
        )
    else:
        folder.mkdir()
        shutil.copy(f"{ranks.FOLDER}/tekken.json", folder)
        arguments = vllm_server.MISTRAL_MODE
    with vllm_server.stock_and_patched(ENVIRONMENT, folder, tmp_path, arguments) as servers:
        conversation(servers, 0)
        logs = [server.our_log_lines() for server in servers]
    assert (logs[0], len(logs[1])) == ([], 1)
    assert "accelerates the tokenizer" in logs[1][0]
