"""Gives stable import paths to the private classes and functions that pickles name.

This module never moves, and no name is ever removed from it.
"""

import sys
from importlib import import_module
from typing import Any

_HOMES = {
    "_core.objects": "Row Session Tokenizer",
    "_hugging_face.streaming": "SessionStreamer",
    "_templates.renderer": "ChatTemplateError",
    "_text.id_sequence": "IdSequence",
    "_text.pickling": "UnknownFormatError",
    "_text.public": "IncrementalSession IncrementalTokenizer",
    "_formats.gaps": "MovedMessageError",
    "_generation.kv_cache": "KVCache",
    "_generation.loop": "GenerationLoop",
    "_generation.turns": "Turns",
    "_drop_in.patching.class_swap": "PatchedType",
    "_drop_in.patching.patched_class": "Accelerated AcceleratedIn4 new_class new_patched",
    "_drop_in.patching.pickling": "PackedMerges PackedVocabulary",
    "_drop_in.ranked.encoding": "AcceleratedEncoding new_encoding_class restore_encoding",
    "_drop_in.ranked.python_tokenizer": (
        "AcceleratedHolder QuickRunCutter QuickTrie new_holder_class"
    ),
    "_drop_in.encodings.token_table": "new_details",
    "_drop_in.encodings.encoding": "Encoding new_encoding",
    "_drop_in.rows.plan": "new_plan",
    "_drop_in.backend.prefix_cache": "CacheInfo PrefixCache new_cache",
    "_servers.vllm": "register",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

# Earlier releases wrote these module names into pickles, and into vLLM's entry point.
_FORMER_MODULES = """_drop_in.classes _drop_in.encoding _drop_in.prefix_cache _interop
    _interop.kv_cache _interop.streaming _interop.turns _loop _objects _patch _pickling _session
    _tokenizer _vllm"""

sys.modules.update({f"cwbpe_hf.{name}": sys.modules[__name__] for name in _FORMER_MODULES.split()})


def __getattr__(name: str) -> Any:
    """Returns the class or function called `name`, from the module that now defines it.

    Some of those modules import transformers or torch, so none is imported before it is needed.
    """
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"cwbpe_hf.{_HOME_OF[name]}"), name)
