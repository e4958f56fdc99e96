"""A text and its canonical ids: tokenizers, sessions and their pickles."""
