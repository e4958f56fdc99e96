"""Gives a tokenizer its patched class, once that is shown to change no result."""
