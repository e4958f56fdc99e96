"""The exceptions of this package."""


class CwbpeError(Exception):
    """The base of this package's own errors."""


class InvalidTokenizerError(CwbpeError, ValueError):
    """The tokenizer's file or folder is broken."""


class UnsupportedTokenizerError(CwbpeError, ValueError):
    """The tokenizer is valid, but a component of it cannot be made exact."""


class MismatchError(CwbpeError):
    """A session's ids differ from those of Hugging Face's offline encode."""
