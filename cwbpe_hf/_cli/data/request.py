"""Holds the user's options for reading a data set, and finds the column that they name."""

from collections.abc import Iterable
from typing import NamedTuple

from ..._compile.fields import brief
from ..sources import ENCODING_ADVICE

_SHOWN_COLUMNS = 12


class Request(NamedTuple):
    """The command-line options that say what to read from a data set, and in which encoding."""

    column: str
    split: str | None
    config: str | None
    encoding: str | None


class EmptyFile(ValueError):
    def __init__(self) -> None:
        super().__init__("the file is empty")


def columns_like(wanted: str, names: Iterable[str]) -> list[str]:
    """Returns the column names that match `wanted`, ignoring case and surrounding space.

    If there is an exact match, only that name is returned."""
    plain = wanted.strip().casefold()
    alike = [name for name in names if name.strip().casefold() == plain]
    return [wanted] if wanted in alike else alike


def no_column(wanted: str, names: Iterable[str]) -> ValueError:
    """Returns the error for a missing column, which lists the columns that do exist."""
    listed = list(names)
    if any("\0" in name for name in listed):
        return ValueError(f"the header holds NUL bytes{ENCODING_ADVICE}")
    shown = [name if name.isidentifier() else brief(name) for name in listed[:_SHOWN_COLUMNS]]
    shown += ["..."] * (len(listed) > _SHOWN_COLUMNS)
    return ValueError(
        f"there is no column {wanted!r}, only {', '.join(shown) or 'none'}; see --column"
    )


def choose_column(wanted: str, names: Iterable[str]) -> str:
    listed = list(names)
    alike = columns_like(wanted, listed)
    if not alike:
        raise no_column(wanted, listed)
    if len(alike) > 1:
        raise ValueError(f"{wanted!r} could be {' or '.join(map(repr, alike))}; see --column")
    return alike[0]
