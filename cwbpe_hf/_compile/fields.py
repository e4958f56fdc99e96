"""Reads tokenizer.json with a clear error for whatever is broken."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

from .._core.errors import InvalidTokenizerError, UnsupportedTokenizerError
from . import limits

T = TypeVar("T")

LFS_POINTER = "version https://git-lfs"
LFS_ADVICE = "the file is a Git LFS pointer, not its contents; fetch it with `git lfs pull`"

_TYPE_NAMES = {
    bool: "true or false",
    dict: "an object",
    int: "an integer",
    list: "a list",
    str: "a string",
}
_REQUIRED: Any = object()


def brief(value: object) -> str:
    """Returns the repr of `value`, cut to 80 characters, for an error message.

    Control characters are escaped.
    """
    shown = repr(value)
    return shown if len(shown) <= 80 else shown[:77] + "..."


def expect(value: object, kind: type[T], path: str) -> T:
    """Returns `value` if its type is exactly `kind`, and raises InvalidTokenizerError otherwise."""
    if type(value) is not kind:
        raise InvalidTokenizerError(f"{path} must be {_TYPE_NAMES[kind]}, not {brief(value)}")
    if isinstance(value, str):
        to_utf8(value, path)
    return value


def to_utf8(text: str, path: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise InvalidTokenizerError(f"{path} holds a lone surrogate, which is not text") from None


class Section(NamedTuple):
    """Holds a JSON object of a tokenizer.json, and its path in the file for error messages."""

    fields: dict[str, Any]
    path: str

    def path_of(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def get(self, name: str, kind: type[T], default: T = _REQUIRED) -> T:
        """Returns the field `name`, which must be a `kind`, or `default` if absent or null."""
        value = self.fields.get(name)
        if type(value) is kind and kind is not str:
            return value
        if value is not None:
            return expect(value, kind, self.path_of(name))
        if default is _REQUIRED:
            raise InvalidTokenizerError(f"{self.path_of(name)} is missing")
        return default

    def section(self, name: str) -> Section:
        return Section(self.get(name, dict), self.path_of(name))

    def sections(self, name: str) -> Iterator[Section]:
        for index, item in enumerate(self.get(name, list)):
            path = f"{self.path_of(name)}[{index}]"
            # A file converted from another format holds Sections, which keep their original path.
            yield item if isinstance(item, Section) else Section(expect(item, dict, path), path)

    def choice(self, name: str, options: tuple[str, ...], default: str = _REQUIRED) -> str:
        """Returns the string field `name`, checked to be one of `options`."""
        value = self.get(name, str, default)
        if value not in options:
            raise self.invalid(f"{name} must be one of {', '.join(options)}, not {brief(value)}")
        return value

    def components(self, name: str, members: str) -> Iterator[Section]:
        """Yields the components under the field `name` in order, with every Sequence flattened.

        `members` is the field in which a Sequence lists its components.
        """
        pending = [self.section(name)] if self.fields.get(name) is not None else []
        count = 0
        while pending:
            component = pending.pop()
            kind = component.fields.get("type")
            if kind == "Sequence" or (kind is None and members in component.fields):
                pending += reversed(list(component.sections(members)))
            else:
                count += 1
                limits.PIPELINE_DEPTH.check(count, name)
                yield component

    def invalid(self, fault: str) -> InvalidTokenizerError:
        return InvalidTokenizerError(f"{self.path}: {fault}")

    def unsupported(self, what: str) -> UnsupportedTokenizerError:
        return UnsupportedTokenizerError(f"{self.path}: {what} is not supported")


def decode_json(data: bytes) -> str:
    """Decodes a JSON file from UTF-8, UTF-16 or UTF-32, with or without a byte order mark."""
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        raise InvalidTokenizerError(
            f"the file is not {error.encoding} text: {error.reason} at byte {error.start}"
        ) from None


def _load(text: str) -> object:
    if not text or text.isspace():
        raise InvalidTokenizerError("the file is empty")
    if text.startswith(LFS_POINTER):
        raise InvalidTokenizerError(LFS_ADVICE)
    try:
        return json.loads(text)
    except RecursionError:
        raise InvalidTokenizerError(
            f"the file is over the JSON nesting limit of {limits.JSON_NESTING.most}"
        ) from None
    except ValueError as error:
        cut_short = text.lstrip().startswith("{") and text.count("{") > text.count("}")
        hint = "; it may be truncated" if cut_short else ""
        raise InvalidTokenizerError(f"the file is not valid JSON: {error}{hint}") from None


def is_format_2(root: Section) -> bool:
    return root.fields.get("version") == "2.0"


def parse(data: bytes) -> Section:
    """Parses a tokenizer.json, checks its version and nesting, and returns its top-level object."""
    root = Section(expect(_load(decode_json(data)), dict, "the file's JSON"), "")
    version = root.get("version", str, "1.0")
    if version not in ("1.0", "2.0"):
        raise UnsupportedTokenizerError(f"tokenizer.json version {brief(version)} is not supported")
    # The model and the added tokens are large, and are checked field by field.
    level = [value for name, value in root.fields.items() if name not in ("model", "added_tokens")]
    for depth in range(limits.JSON_NESTING.most + 2):
        level = [value for value in level if isinstance(value, (dict, list))]
        if level:
            limits.JSON_NESTING.check(depth + 2, "the file")
        level = [x for value in level for x in (value.values() if type(value) is dict else value)]
    return root
