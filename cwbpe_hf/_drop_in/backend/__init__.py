"""Keeps a compiled copy of a tokenizer's backend up to date, and holds the prefix cache.

The *backend* is the `tokenizers.Tokenizer` inside a transformers tokenizer.
"""
