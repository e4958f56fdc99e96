"""The version of the pickle format.

A pickle is the class's public name and a dict of plain data, with the version under "format". A
change to the dicts takes a new version, a migration here and a fixture in tests/fixtures.
"""

from typing import Any

from ._errors import CwbpeError

FORMAT = 1


class UnknownFormatError(CwbpeError, ValueError):
    """The pickle comes from a later release, or from none."""


def stamp(**state: Any) -> dict[str, Any]:
    return {"format": FORMAT, **state}


def upgrade(state: object) -> dict[str, Any]:
    """The state in today's format."""
    version = state.get("format") if isinstance(state, dict) else None
    if not isinstance(state, dict) or version != FORMAT:
        raise UnknownFormatError(
            f"this pickle has format version {version!r}, and this release of cwbpe-hf reads"
            f" version {FORMAT}; upgrade cwbpe-hf to open it"
        )
    return state
