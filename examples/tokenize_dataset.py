"""Tokenizes a data set in two ways: row by row with `map`, and whole into flat arrays.

It needs `pip install datasets`.
"""

from datasets import Dataset
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer, patch_tokenizer

tokenizer = patch_tokenizer(AutoTokenizer.from_pretrained("openai-community/gpt2"))
dataset = Dataset.from_dict(
    {"text": [f"Row {n}: naïve café, 東京. " * (n % 50) for n in range(2000)]}
)

# The usual script, but for `patch_tokenizer` above.
encoded = dataset.map(
    lambda rows: tokenizer(rows["text"], truncation=True, max_length=512), batched=True
)
print(f"{len(encoded)} rows, {tokenizer.cache_info().delegated} calls left to Hugging Face")
print(f"{sum(map(len, encoded['input_ids']))} ids")

# For pre-training: the column is read where it lies, and no list is made.
column = dataset.with_format("arrow")[:]["text"]
ids, offsets = IncrementalTokenizer.from_tokenizer(tokenizer).encode_flat(column)
blocks = ids[: len(ids) // 512 * 512].reshape(-1, 512)
print(f"{len(blocks)} blocks of 512 ids; row 1 has {ids[offsets[1] : offsets[2]].tolist()}")
