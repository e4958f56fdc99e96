"""`patch_tokenizer`: the one place that may hand a call to Hugging Face."""
