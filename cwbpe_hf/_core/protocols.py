"""The types of messages, and of other libraries' objects, in our public signatures.

Protocols let `typing.get_type_hints` resolve a signature without importing those libraries. Each
lists only enough members to tell the right object from a likely mistake, such as a model's name.
No code checks an object against a protocol at run time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Protocol


class Decoder(Protocol):
    """A tokenizer of any library, recognized by its `decode` method.

    `encode` is not required, since some tokenizers, such as mistral-common's, have none.
    """

    def decode(self, *args: Any, **kwargs: Any) -> Any: ...


class ForeignTokenizer(Decoder, Protocol):
    """A tokenizer of transformers, `tokenizers` or tiktoken, or a proxy for one."""

    def encode(self, *args: Any, **kwargs: Any) -> Any: ...


class CausalModel(Protocol):
    """A transformers model that can generate, or a wrapper of one, such as PEFT's."""

    # A property, since a wrapper may forward it with torch's `__getattr__`, which gives no method.
    @property
    def generate(self) -> object: ...
    @property
    def config(self) -> object: ...


class Processor(Protocol):
    """A transformers processor of images and text, as `AutoProcessor` gives."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any: ...


class ArrowColumn(Protocol):
    """A pyarrow array or chunked array."""

    def __iter__(self) -> Iterator[object]: ...
    def to_pylist(self) -> Any: ...


class PydanticModel(Protocol):
    """A pydantic object, such as a message that OpenAI's client returns."""

    def model_dump(self) -> Any: ...


class Dataclass(Protocol):
    """An instance of any dataclass."""

    __dataclass_fields__: ClassVar[dict[str, Any]]


# One chat message, such as `{"role": "user", "content": "Hi"}`.
Message = dict[str, Any]
# What a caller may give for one. To a type checker, a `TypedDict` is a `Mapping` but no `dict`.
MessageLike = Message | Mapping[str, object] | PydanticModel | Dataclass
