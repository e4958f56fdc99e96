"""Holds the plugins that patch the tokenizer inside vLLM and SGLang."""
