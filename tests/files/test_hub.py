"""Whatever the Hub did during one load, a later load equals `AutoTokenizer`."""

import contextlib
import json
import logging
import random
import shutil
import sys
import time
from pathlib import Path

import huggingface_hub
import pytest
import transformers
from huggingface_hub import constants
from support import effort, small
from support.hub import HANG_UP, NAME, Hub, serving
from support.twins import small_tokenizer
from support.versions import only_in_5
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer

TEXT = "abc <e> <x> <y> a bc aB"


def save(merge=("a", "b")):
    """Each file adds something to the tokenizer, and the configuration chooses its class."""
    folder, definition = Path("files"), small.definition([merge, ("a", "B")])
    templates = {"default": "{{ eos_token }}", "other": "other"}
    small_tokenizer(definition=definition, chat_template=templates).save_pretrained(folder)
    configuration = {"tokenizer_class": "GPT2Tokenizer", "eos_token": "<e>", "pad_token": "<x>"}
    for name, content in {
        "tokenizer_config.json": configuration | {"add_prefix_space": True},
        "config.json": {"model_type": "bloom"},
        "special_tokens_map.json": {"sep_token": "<y>"},
        "vocab.json": definition["model"]["vocab"],
    }.items():
        (folder / name).write_text(json.dumps(content))
    (folder / "merges.txt").write_text(f"#version: 0.2\n{' '.join(merge)}\na B\n")
    return folder


@pytest.fixture
def hub(runs, monkeypatch):
    hub = Hub()
    hub.commit(save())
    with serving(hub) as address, monkeypatch.context() as patch:
        patch.setattr(constants, "HF_HUB_ETAG_TIMEOUT", 10)  # whatever the environment says
        if sys.platform == "win32":  # Wine claims to make links, and makes none.
            patch.setattr(constants, "HF_HUB_DISABLE_SYMLINKS", True, raising=False)
        # Each client is made once, and keeps the address.
        clients = [huggingface_hub.hf_api.api]
        clients += (
            [transformers.utils.hub.hf_api()] if hasattr(transformers.utils.hub, "hf_api") else []
        )
        for client in clients:
            patch.setattr(client, "endpoint", address)
        patch.setattr(constants, "HF_HUB_CACHE", "default-cache")
        patch.setattr(transformers.utils, "TRANSFORMERS_CACHE", "default-cache", raising=False)
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        for module in (constants, huggingface_hub.file_download):
            patch.setattr(module, "HUGGINGFACE_CO_URL_TEMPLATE", template, raising=False)
        patch.setattr(constants, "ENDPOINT", address)
        patch.setattr(constants, "HF_HUB_OFFLINE", False)
        patch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        patch.setattr(transformers.utils.hub, "_is_offline_mode", False, raising=False)
        patch.setattr(time, "sleep", lambda _: None)  # between the client's tries
        yield hub


def load(**kwargs):
    return IncrementalTokenizer.from_pretrained(NAME, cache_dir="cache", **kwargs)


def check(about="", **kwargs):
    """Ours comes first, since transformers would mend the cache."""
    session = load(**kwargs).session(TEXT, add_special_tokens=False)
    hf = AutoTokenizer.from_pretrained(NAME, cache_dir="cache", **kwargs)
    assert session.ids == hf.encode(TEXT, add_special_tokens=False), about
    assert session._compiled.chat["template"] == hf.chat_template, about
    assert session._compiled.chat["special_tokens"] == hf.special_tokens_map, about


def test_a_new_commit(hub, runs):
    for merge in (("b", "c"), ("a", "b")):
        for kwargs in ({}, {}, {"local_files_only": True}):
            check(**kwargs)
        hub.commit(save(merge))
    assert len(runs) == 2


@pytest.mark.parametrize("status", [429, 503, HANG_UP])
def test_an_outage_costs_one_request_and_is_logged(hub, runs, status, caplog, monkeypatch):
    expected = load().encode(TEXT)
    hub.fault, hub.requests = lambda _: status, []
    monkeypatch.setattr(logging.getLogger("huggingface_hub"), "propagate", True)
    assert load().encode(TEXT) == expected
    assert (len(runs), len(hub.requests)) == (1, 1)
    assert f"the cached {NAME} is used" in caplog.text


def test_a_private_model_needs_its_token_unless_the_hub_is_not_asked(hub, runs):
    hub.token = "hf_secret"
    for kwargs in ({}, {"revision": hub.head}):
        check(token=hub.token, **kwargs)
    expected, hub.requests = AutoTokenizer.from_pretrained("files").encode(TEXT), []
    assert load(revision=hub.head).encode(TEXT) == expected
    assert (len(runs), hub.requests) == (2, [])
    with contextlib.suppress(OSError):
        load()
    assert len(runs) == 3


def test_a_record_that_was_made_offline_does_not_serve_online(hub, runs):
    load()
    Path(f"cache/models--some--model/snapshots/{hub.head}/special_tokens_map.json").unlink()
    check(local_files_only=True)
    check()


@pytest.mark.parametrize("file", ["tokenizer_config.json", "chat_template.jinja", "merges.txt"])
def test_a_file_that_could_not_be_fetched(hub, runs, file, compiled):
    hub.fault = lambda path: 503 if path.endswith(file) else None
    with contextlib.suppress(OSError, ValueError, TypeError):
        load()
    assert not list(compiled.glob("record-*"))
    hub.fault = lambda _: None
    check()
    check()
    assert len(runs) == 2


@only_in_5("cannot load a tokenizer with this flag")
@pytest.mark.parametrize("is_an_argument", [False, True])
def test_the_fix_for_mistrals_regex_depends_on_a_request(hub, runs, is_an_argument):
    """transformers considers it only for a large vocabulary."""
    definition = small.definition([("a", "B")])
    definition["model"]["vocab"] |= {f"x{id}": id for id in range(257, 100_100)}
    definition["pre_tokenizer"] = {"type": "Sequence", "pretokenizers": [small.BYTE_LEVEL]}
    flag = {"fix_mistral_regex": True}
    kwargs = flag if is_an_argument else {}
    small_tokenizer(definition=definition).save_pretrained("mistral")
    Path("mistral/config.json").write_text('{"model_type": "llama"}')
    Path("mistral/tokenizer_config.json").write_text(
        json.dumps({"tokenizer_class": "TokenizersBackend"} | ({} if kwargs else flag))
    )
    hub.commit("mistral")
    hub.tags = ["base_model:mistralai/x"]
    # The last such request is the one for the tags.
    hub.fault = lambda path: (
        503 if path.endswith(NAME) and "/tree/" in "".join(hub.requests) else None
    )
    without_fix = load(**kwargs).encode(TEXT)
    hub.fault = lambda _: None
    check(**kwargs)
    assert load(**kwargs).encode(TEXT) != without_fix


@pytest.mark.parametrize("has_older_commit", [False, True])
def test_each_request_of_a_first_load_fails_in_turn(hub, compiled, has_older_commit):
    rng, first_commit = random.Random(has_older_commit), hub.head
    Path("older").mkdir()
    if has_older_commit:
        AutoTokenizer.from_pretrained(NAME, cache_dir="older")
        hub.commit(save(("b", "c")))
        assert hub.head != first_commit

    def first_load(fault):
        for folder in ("cache", compiled):
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree("older", "cache", symlinks=True)
        hub.fault, hub.requests = fault, []
        with contextlib.suppress(Exception):
            load()
        hub.fault = lambda _: None
        return len(hub.requests)

    count = first_load(lambda _: None)
    assert count > 10
    assert list(compiled.glob("record-*"))
    for _ in range(max(1, effort.rounds(2))):
        for start in range(count):
            # A failure that lasts gets past the client's own tries.
            status, length = rng.choice([403, 429, 500, 503, HANG_UP]), rng.choice([1, 1, 2, 7])
            failing = range(start + 1, start + 1 + length)
            first_load(lambda _: status if len(hub.requests) in failing else None)  # noqa: B023
            check(f"status {status} for requests {failing}: {hub.requests[start:][:1]}")
