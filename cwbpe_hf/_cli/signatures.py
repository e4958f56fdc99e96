"""Tells what a file is by its first bytes, since its name can be wrong."""

import re

HEAD_BYTES = 265  # as far as the signature of a tar archive
# Each signature is long enough, or odd enough, that no text begins with it.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "tar": rb".{257}ustar(\x0000|  \x00)",
    "Parquet": rb"PAR1\x15",
}


def binary_kind(head: bytes) -> str | None:
    """Returns the binary format, such as "gzip", that a file's first bytes show, or None."""
    found = (kind for kind, pattern in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL))
    return next(found, None)
