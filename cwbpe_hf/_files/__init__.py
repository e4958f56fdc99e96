"""Caches compiled tokenizers in files between runs. Any failure here is only a cache miss."""
