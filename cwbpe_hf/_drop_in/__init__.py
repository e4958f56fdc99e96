"""Implements `patch_tokenizer`, the only code that may hand a call to Hugging Face."""
