"""Reads the texts of `verify --dataset` exactly as the files hold them, or says why it cannot."""

from collections.abc import Iterator

from ..sources import ENCODING_ADVICE, check_encoding
from ..terminal import BadInput
from .request import Request


def read_dataset(source: str, request: Request) -> Iterator[str]:
    try:
        from .sets import read_values
    except ImportError:
        raise BadInput(
            "--dataset needs the datasets package: run `pip install datasets`,"
            " or install cwbpe-hf[datasets]"
        ) from None
    if request.encoding:
        check_encoding(request.encoding)
    try:
        for row, value in enumerate(read_values(source, request)):
            yield _as_text(value, f"row {row} of {request.column!r}")
    except Exception as error:  # datasets, fsspec and Arrow each have their own kinds
        cause = error.__cause__ or error
        undecodable = isinstance(cause, UnicodeError) or "UTF8" in str(cause)
        advice = ENCODING_ADVICE if undecodable else ""
        raise BadInput(f"{source}: {str(cause) or type(cause).__name__}{advice}") from None


def _as_text(value: object, place: str) -> str:
    if not isinstance(value, str | None):
        raise ValueError(f"{place} is {type(value).__name__}, not text")
    try:
        (value or "").encode()
    except UnicodeEncodeError:
        raise ValueError(f"{place} holds half of a surrogate pair, which is not text") from None
    return value or ""
