from typing import Any, SupportsIndex, overload

ffi: Any
lib: Any

class FastCalls:
    """See csrc/fast_calls.c. It exists once `lib.cwbpe_add_fast_calls` has been called."""

    def append(self, data: str | bytes | bytearray | memoryview) -> int: ...
    @overload
    def __getitem__(self, index: SupportsIndex, /) -> int: ...
    @overload
    def __getitem__(self, index: slice, /) -> list[int]: ...
    def _attach(self, address: int, /) -> None: ...
