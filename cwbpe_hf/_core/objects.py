"""Loads the classes and functions that are written in C, in csrc/python.

They form a second extension module inside the shared library that cffi builds.
"""

from importlib.machinery import ExtensionFileLoader, ModuleSpec
from importlib.util import module_from_spec

from . import native

_loader = ExtensionFileLoader(__name__, native.__file__)
_module = module_from_spec(ModuleSpec(__name__, _loader, origin=native.__file__))
_loader.exec_module(_module)

Handle = _module.Handle
Row = _module.Row
Session = _module.Session
Tokenizer = _module.Tokenizer
copy_plain_dicts = _module.copy_plain_dicts
count_text = _module.count_text
encode_flat = _module.encode_flat
encode_text = _module.encode_text
encode_texts = _module.encode_texts
list_of_pairs = _module.list_of_pairs
list_of_words = _module.list_of_words
read_json_tables = _module.read_json_tables
same_data = _module.same_data
to_utf8 = _module.to_utf8
describe_text = _module.describe_text
describe_words = _module.describe_words
number_words = _module.number_words
has_surrogate = _module.has_surrogate
ids_to_tokens = _module.ids_to_tokens
pack_rows = _module.pack_rows

# C finds the Python functions that it calls among the module's attributes.
set_helpers = vars(_module).update
