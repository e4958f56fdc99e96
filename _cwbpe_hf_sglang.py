"""The entry point in `sglang.srt.plugins`. Every process of SGLang imports it, so it stands outside
the package, of which nothing is loaded unless the variable is set."""

import os


def register() -> None:
    if os.environ.get("CWBPE_SGLANG"):
        from cwbpe_hf._servers import sglang

        sglang.register()
