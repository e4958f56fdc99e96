"""Describes the extension to cffi. Paths are relative to the project's root."""

from pathlib import Path

from cffi import FFI

CSRC = Path("csrc")
HEADER = (CSRC / "cwbpe.h").read_text(encoding="utf-8")

builder = FFI()
builder.cdef("\n".join(line for line in HEADER.splitlines() if not line.startswith("#")))
builder.set_source(
    "cwbpe_hf._core.native",
    '#include "cwbpe.h"',
    sources=sorted(path.as_posix() for path in CSRC.rglob("*.c")),
    depends=sorted(path.as_posix() for path in CSRC.rglob("*.h")),
    include_dirs=[str(CSRC)],
    extra_compile_args=["-std=c11", "-O3", "-fvisibility=hidden", "-pthread", "-fno-plt"],
    extra_link_args=["-pthread"],
    py_limited_api=False,  # The binding uses macros of one version of CPython.
)
