"""Reads the encodings of tiktoken, and what holds one. tiktoken is imported only when used."""
