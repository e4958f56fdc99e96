"""Our own `Encoding`, which answers for tokens, words and offsets."""
