"""`private_names.py` lists every private name of another library that the package uses."""

import ast
import re
from pathlib import Path

from support import ranks
from support.chats import needs_sanitizing
from support.versions import IN_4
from tokenizers import implementations
from transformers import PreTrainedTokenizerFast
from transformers.utils import chat_template_utils

from cwbpe_hf._hugging_face import private_names as names

ROOT = Path(__file__).parents[2]
PRIVATE = re.compile(r"_[A-Za-z]\w*")
OF_PYTHON = {"_asdict", "_replace", "_getframe"}  # which it documents
# A suffix, a key in the files of `datasets`, and a name that we give to what we store elsewhere.
NO_ATTRIBUTES = re.compile("_file|_states|_data_files|_cwbpe_.*")
LISTED = set(re.findall(r'"(_[A-Za-z]\w*)"', Path(names.__file__).read_text(encoding="utf-8")))


def foreign_names(sources):
    """The private names that are read or spelled out, and that nothing here defines."""
    used, defined = set(), set()
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Attribute):
            (used if isinstance(node.ctx, ast.Load) else defined).add(node.attr)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            used.add(node.value)
        elif isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
    private = filter(PRIVATE.fullmatch, used - defined - OF_PYTHON)
    return {name for name in private if not NO_ATTRIBUTES.fullmatch(name)}


def test_the_list_is_complete():
    files = (file for file in ROOT.glob("cwbpe_hf/**/*.py*") if file.suffix in (".py", ".pyi"))
    sources = [file.read_text(encoding="utf-8") for file in files]
    assert foreign_names(sources) - LISTED == set()
    added = [*sources, "hf._one", "getattr(model, '_two', None)"]
    assert foreign_names(added) - LISTED == {"_one", "_two"}


def missing(holder, *wanted):
    return [name for name in wanted if not hasattr(holder, name)]


def test_the_installed_libraries_have_them():
    import torch
    from transformers import GenerationMixin, PreTrainedModel

    in_4 = (names.LAST_STEP_IN_4, *names.MORE_ENCODING_METHODS_IN_4) * IN_4
    assert not missing(PreTrainedTokenizerFast, names.LAST_STEP, names.LENGTH_WARNING, *in_4)
    assert not missing(chat_template_utils, names.TEMPLATE_COMPILER)
    assert not missing(ranks.small_encoding(), *names.OF_ENCODINGS)
    assert not missing(GenerationMixin, names.TAKES_DYNAMIC_CACHE)
    assert not missing(PreTrainedModel, names.TAKES_FLASH_ATTENTION)
    holders = implementations.ByteLevelBPETokenizer(), torch.nn.Module(), torch.zeros(1)
    for name in names.OTHERS:
        assert any(hasattr(holder, name) for holder in holders), name


@needs_sanitizing
def test_transformers_has_those_for_sanitizing():
    assert not missing(chat_template_utils, *names.SANITIZING)
    assert not missing(PreTrainedTokenizerFast, names.SANITIZING_CALLS, names.CONTROL_TOKENS)
