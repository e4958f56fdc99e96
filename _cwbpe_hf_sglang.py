"""Provides the entry point in `sglang.srt.plugins`.

Every process of SGLang imports this module. It stands outside the package so that none of the
package is loaded unless `CWBPE_SGLANG` is set.
"""

import os


def register() -> None:
    if os.environ.get("CWBPE_SGLANG"):
        from cwbpe_hf._servers import sglang

        sglang.register()
