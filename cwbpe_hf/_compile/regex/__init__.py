"""Compiles Oniguruma regexes to DFAs: `parser` makes a `syntax` tree, and `dfa` the table."""
