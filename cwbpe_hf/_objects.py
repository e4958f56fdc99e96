"""The classes of csrc/python: a second module in the library that cffi builds."""

from importlib.machinery import ExtensionFileLoader, ModuleSpec
from importlib.util import module_from_spec

from . import _native

_loader = ExtensionFileLoader(__name__, _native.__file__)
_module = module_from_spec(ModuleSpec(__name__, _loader, origin=_native.__file__))
_loader.exec_module(_module)

Handle = _module.Handle
Session = _module.Session
Tokenizer = _module.Tokenizer
encode_text = _module.encode_text
encode_texts = _module.encode_texts
to_utf8 = _module.to_utf8
