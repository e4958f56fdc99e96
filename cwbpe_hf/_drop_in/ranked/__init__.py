"""Patches a `tiktoken.Encoding`, or a tokenizer that holds one."""
