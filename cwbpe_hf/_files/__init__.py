"""Keeps compiled tokenizers in files between runs. Whatever fails here is only a miss."""
