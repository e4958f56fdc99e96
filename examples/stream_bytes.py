"""Streams bytes, cut anywhere, and checks the ids against Hugging Face."""

from cwbpe_hf import IncrementalSession

session = IncrementalSession.from_pretrained("openai-community/gpt2")
ids: list[int] = []
for chunk in (b"Hello wor", b"ld \xf0\x9f", b"\x8c\x8d"):
    keep = session.append(chunk)
    ids[keep:] = session[keep:]
    print(f"{chunk!r:16} keeps {keep}: {ids}")

session.verify()
print("equal to Hugging Face:", ascii(session.text))
