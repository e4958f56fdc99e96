"""Implements our version of `tokenizers.Encoding`: a row's tokens, words and offsets."""
