"""Loads, reads and verifies with tokenizers and transformers, which are imported only when used."""
