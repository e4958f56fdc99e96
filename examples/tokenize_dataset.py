"""Tokenizes a data set. One line differs from the usual script."""

from datasets import Dataset
from transformers import AutoTokenizer

from cwbpe_hf import patch_tokenizer

tokenizer = patch_tokenizer(AutoTokenizer.from_pretrained("openai-community/gpt2"))
dataset = Dataset.from_dict(
    {"text": [f"Row {n}: naïve café, 東京. " * (n % 50) for n in range(2000)]}
)
encoded = dataset.map(
    lambda rows: tokenizer(rows["text"], truncation=True, max_length=512), batched=True
)

print(f"{len(encoded)} rows, {tokenizer.cache_info().delegated} calls left to Hugging Face")
print(f"{sum(map(len, encoded['input_ids']))} ids")
