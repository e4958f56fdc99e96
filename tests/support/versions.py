"""What differs between the versions of transformers and tokenizers that the package allows."""

import pytest
import tokenizers
import transformers

IN_0_22 = tokenizers.__version__.startswith("0.22.")
STOPS_EARLY = tokenizers.__version__ in ("0.23.1", "0.23.2")  # when it truncates
IN_4 = transformers.__version__.startswith("4.")
BEFORE_5_25 = tuple(map(int, transformers.__version__.split(".")[:2])) < (5, 25)


def only_in_5(reason):
    return pytest.mark.skipif(IN_4, reason=f"transformers 4 {reason}")


def skip_unless_it_loads(folder, *tokens):
    """Some versions drop one of two tokens with one id, and then there is nothing to warn of."""
    if set(tokens) - transformers.AutoTokenizer.from_pretrained(folder).get_vocab().keys():
        pytest.skip("this transformers keeps only one of two tokens with one id")
