"""Gives a transformers tokenizer its patched class, after checking that no result would change."""
