"""The version of this release. A test keeps it equal to that in pyproject.toml."""

VERSION = "0.2.0"
