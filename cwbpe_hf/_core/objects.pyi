# The methods' docstrings are copies of those in csrc/python, for IDEs. A test keeps them equal.

from collections.abc import Callable, Iterable
from typing import Any, SupportsIndex, overload

class Handle:
    def __new__(cls, ctype: str, address: int, pointer: Any, needs: Handle | None, /) -> Handle: ...
    @property
    def pointer(self) -> Any: ...

class Session:
    _handle: Handle
    def append(self, data: str | bytes | bytearray | memoryview) -> int:
        """Adds a `str`, or UTF-8 bytes that may be cut anywhere.

        Returns `keep`, the number of leading ids that did not change.
        """
    def append_ids(self, ids: Iterable[SupportsIndex]) -> int:
        """Decodes generated ids (a list, array or 1-D tensor), and appends their text.

        The session then holds the ids that `encode` gives its text, which may differ from `ids`.
        Returns `keep`, the number of leading ids that did not change.
        """
    def update(self, data: str | bytes | bytearray | memoryview) -> int:
        """Replaces the whole text by `data`, and encodes only from the first difference on.

        Returns `keep`, the number of leading ids that did not change.
        """
    def truncate(self, num_bytes: int) -> int:
        """Cuts the text back to its first `num_bytes` bytes, even inside a character.

        Returns `keep`, the number of leading ids that did not change.
        """
    @overload
    def __getitem__(self, index: SupportsIndex, /) -> int: ...
    @overload
    def __getitem__(self, index: slice, /) -> list[int]: ...
    def _ids_at(self, num_bytes: int, /) -> list[int]: ...
    def _compare(self, data: bytearray, known: int, /) -> tuple[int, bool]: ...
    def __len__(self) -> int: ...
    @property
    def num_stable(self) -> int:
        """How many leading ids no later `append` can change."""
    @property
    def num_bytes(self) -> int:
        """The text's length in UTF-8 bytes, with those in `pending`."""

class Tokenizer:
    def _hold(self, handle: Handle, options: int, /) -> None: ...
    def encode(
        self,
        text: str | bytes | bytearray | memoryview,
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
    ) -> list[int]:
        """The ids of one text, a `str` or UTF-8 bytes, as a list."""
    def token_bytes(self, id: int) -> bytes:
        """The bytes that a generated token adds to the text."""

class Row:
    def token_to_sequence(self, token_index: int) -> int | None:
        """As in `tokenizers.Encoding`."""
    def token_to_chars(self, token_index: int) -> tuple[int, int] | None:
        """As in `tokenizers.Encoding`."""
    def token_to_word(self, token_index: int) -> int | None:
        """As in `tokenizers.Encoding`."""
    def char_to_token(self, char_pos: int, sequence_index: int = 0) -> int | None:
        """As in `tokenizers.Encoding`."""
    def char_to_word(self, char_pos: int, sequence_index: int = 0) -> int | None:
        """As in `tokenizers.Encoding`."""
    def word_to_tokens(self, word_index: int, sequence_index: int = 0) -> tuple[int, int] | None:
        """As in `tokenizers.Encoding`."""
    def word_to_chars(self, word_index: int, sequence_index: int = 0) -> tuple[int, int] | None:
        """As in `tokenizers.Encoding`."""

def set_helpers(**helpers: Callable[..., object]) -> None: ...
def list_of_words(buffer: Any, /) -> list[int]: ...
def list_of_pairs(buffer: Any, /) -> list[tuple[int, int]]: ...
def read_json_tables(definition: bytes, /) -> tuple[Any, ...] | None: ...
def copy_plain_dicts(
    dicts: object, /
) -> tuple[list[dict[str, Any]], dict[int, list[int]]] | None: ...
def count_text(handle: Handle, text: object, options: int, /) -> int: ...
def describe_text(handle: Handle, text: str, options: int, kept_spaces: int, /) -> bytes: ...
def describe_words(
    handle: Handle, words: tuple[str, ...], options: int, kept_spaces: int, /
) -> bytes: ...
def number_words(offsets: Any, start: int, stop: int, /) -> list[int]: ...
def has_surrogate(text: str, /) -> bool: ...
def ids_to_tokens(handle: Handle, row: list[Any], known: list[str | None], /) -> bool: ...
def pack_rows(rows: list[Any], width: int, has_pairs: bool, /) -> bytes | None: ...
def same_data(ours: object, given: object, /) -> bool: ...
def to_utf8(text: str, /) -> bytearray: ...
def encode_flat(
    handle: Handle, texts: tuple[object, ...], are_columns: bool, options: int, threads: int, /
) -> tuple[bytearray, bytearray]: ...
def encode_text(handle: Handle, text: object, options: int, /) -> list[int]: ...
def encode_texts(
    handle: Handle, texts: tuple[object, ...], options: int, threads: int, /
) -> list[list[int]]: ...
