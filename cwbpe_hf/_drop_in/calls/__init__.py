"""Answers one call, from its texts to a `BatchEncoding`. Start at answer.py."""
