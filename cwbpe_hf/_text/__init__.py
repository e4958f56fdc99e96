"""Holds the tokenizer and the session, which keep the exact ids of a text, and their pickling."""
