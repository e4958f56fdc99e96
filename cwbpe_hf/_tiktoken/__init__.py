"""Reads tiktoken's encodings, and tokenizers that wrap one. tiktoken is imported only when used."""
