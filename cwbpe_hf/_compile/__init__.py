"""Compiles a tokenizer.json to the flat tables that the C core runs."""
