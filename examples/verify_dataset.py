"""Verifies every row of a data set, in two processes. The tokenizer reaches them by pickling.

It needs `pip install datasets`.
"""

from datasets import Dataset

from cwbpe_hf import IncrementalTokenizer


def stream_and_verify(row: dict[str, str], tokenizer: IncrementalTokenizer) -> dict[str, list[int]]:
    session = tokenizer.session()
    data = row["text"].encode()
    for start in range(0, len(data), 5):
        session.append(data[start : start + 5])
    session.verify()
    return {"input_ids": session.ids}


if __name__ == "__main__":
    tokenizer = IncrementalTokenizer.from_pretrained("openai-community/gpt2")
    texts = [f"Row {n}: naïve café, {n * n} 東京 🌍{' ' * (n % 5)}done." for n in range(200)]
    dataset = Dataset.from_dict({"text": texts})
    encoded = dataset.map(stream_and_verify, fn_kwargs={"tokenizer": tokenizer}, num_proc=2)
    print(f"verified {len(encoded)} rows, {sum(map(len, encoded['input_ids']))} ids")
