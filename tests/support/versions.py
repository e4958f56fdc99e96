"""What differs between the versions of transformers that the package allows."""

import pytest
import transformers

IN_4 = transformers.__version__.startswith("4.")


def only_in_5(reason):
    return pytest.mark.skipif(IN_4, reason=f"transformers 4 {reason}")
