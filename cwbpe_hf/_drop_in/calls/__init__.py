"""Answers one call of a patched tokenizer, from its texts to a `BatchEncoding`.

Start at answer.py.
"""
