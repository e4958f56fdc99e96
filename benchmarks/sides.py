"""One measurement of one library, in a fresh process. compare.py runs this in each environment.

It imports next to nothing before the clock starts, so that loading pays for its own imports. Each
side writes out its own loops, so that no wrapper stands between the clock and the library.
"""

import os
import sys
import time

THREADS = int(os.environ.get("RAYON_NUM_THREADS", "1"))


class Cwbpe:
    def __init__(self, path):
        from cwbpe_hf import IncrementalTokenizer

        self.tokenizer = IncrementalTokenizer.from_file(path)

    def own_result(self, text):
        return self.tokenizer.session(text, add_special_tokens=False)

    def to_list(self, text):
        return self.tokenizer.encode(text, add_special_tokens=False)

    def each(self, texts):
        encode = self.tokenizer.encode
        for text in texts:
            encode(text, add_special_tokens=False)

    def batch(self, texts):
        return self.tokenizer.encode_batch(texts, add_special_tokens=False, num_threads=THREADS)

    def seconds_to_append(self, history, rest):
        session, chunks = self.own_result(history), cut(rest, 4)
        start = time.perf_counter()
        for chunk in chunks:
            session[session.append(chunk) :]
        return (time.perf_counter() - start) / len(chunks)


class Peer:
    def to_list(self, text):
        return self.own_result(text).ids

    def seconds_to_append(self, history, rest):
        """Encodes the last 64 characters. They are cut beforehand, which favours the peer."""
        self.own_result(history)
        text = history[-60:] + rest
        windows = [text[start : start + 64] for start in range(0, len(rest), 4)]
        return timed(self.each, windows) / len(windows)


class Tokenizers0(Peer):
    def __init__(self, path):
        from tokenizers import Tokenizer

        self.tokenizer = Tokenizer.from_file(path)

    def own_result(self, text):
        return self.tokenizer.encode(text, add_special_tokens=False)


class Tokenizers1(Tokenizers0):
    def __init__(self, path):
        import tokenizers

        tokenizers.set_max_threads(THREADS)
        self.tokenizer = tokenizers.Tokenizer.from_file(path).compile()

    def each(self, texts):
        encode = self.tokenizer.encode
        for text in texts:
            encode(text, add_special_tokens=False).ids  # noqa: B018

    def batch(self, texts):
        return [
            encoding.ids
            for encoding in self.tokenizer.encode_batch(texts, add_special_tokens=False)
        ]


class Gigatoken(Peer):
    def __init__(self, path):
        from gigatoken import Tokenizer

        self.tokenizer = Tokenizer(path)
        self.own_result, self.batch = self.tokenizer.encode, self.tokenizer.encode_batch_list

    def to_list(self, text):
        return self.own_result(text).tolist()

    def each(self, texts):
        encode = self.own_result
        for text in texts:
            encode(text).tolist()


class Fastokens(Peer):
    def __init__(self, path):
        from fastokens import Tokenizer

        self.tokenizer = Tokenizer.from_file(path)
        self.own_result = self.tokenizer.encode

    def each(self, texts):
        encode = self.own_result
        for text in texts:
            encode(text).ids  # noqa: B018

    def batch(self, texts):
        return [encoding.ids for encoding in self.tokenizer.encode_batch(texts)]


class Toktier(Peer):
    """It accepts only the files in its own manifest, by their hash, and from its own cache."""

    def __init__(self, path):
        import hashlib
        import json
        import shutil
        from pathlib import Path

        import toktier
        from toktier.artifacts import ArtifactManifest

        digest = hashlib.sha256(Path(path).read_bytes()).hexdigest()
        package = Path(toktier.__file__).parent
        entries = json.loads(
            next(package.glob("artifacts/tables/artifact_manifest.*.json")).read_bytes()
        )
        known = [f for f in entries if entries[f]["files"]["tokenizer.json"]["sha256"] == digest]
        if not known:
            raise SystemExit("it does not support this tokenizer")
        family, entry = known[0], entries[known[0]]
        entry["files"] = {"tokenizer.json": entry["files"]["tokenizer.json"]}
        manifest = ArtifactManifest.from_mapping({family: entry})
        artifacts = toktier.Config.resolve().cache_dir / "artifacts"
        folder = artifacts / manifest.get(family).directory_name
        if not folder.exists():
            folder.mkdir(parents=True)
            shutil.copy(path, folder / "tokenizer.json")
        self.tokenizer = toktier.load(family, device="cpu", manifest=manifest)

    def to_list(self, text):
        return list(self.tokenizer.encode(text, lookup="off").ids)

    def seconds_to_append(self, history, rest):
        chunks = cut(rest[:36], 4)
        with self.tokenizer.session(text=history) as session:
            session.append_patch(chunks[0])
            return timed(lambda: list(map(session.append_patch, chunks[1:]))) / 8


def cut(text, size):
    return [text[start : start + size] for start in range(0, len(text), size)]


def documents(text):
    """Parts of 4 KiB, less any character that would be cut."""
    return [part.decode(errors="ignore") for part in cut(text.encode(), 4096)]


def timed(call, *args):
    """The result is kept until the clock has stopped."""
    start = time.perf_counter()
    _result = call(*args)
    return time.perf_counter() - start


def measure(side, task, text):
    """Seconds by row, on text that the process has not seen unless the row says so."""
    if task == "own":
        return {"own": timed(side.own_result, text), "again": timed(side.own_result, text[1:])}
    if task == "list":
        return {"list": timed(side.to_list, text)}
    if task == "batch":
        texts, cpu, start = documents(text), time.process_time(), time.perf_counter()
        _result = side.batch(texts)
        return {"batch": time.perf_counter() - start, "batch_cpu": time.process_time() - cpu}
    return {task: timed(side.each, documents(text) if task == "documents" else cut(text, 64))}


def main(name, tokenizer, task, *files):
    start = time.perf_counter()
    side = globals()[name](tokenizer)
    load = time.perf_counter() - start
    import json
    import zlib

    texts = []
    for file in files:
        with open(file, "rb") as stream:
            texts.append(stream.read().decode())
    if task == "check":
        result = [zlib.crc32(repr(side.to_list(text)).encode()) for text in texts]
    elif task == "append":
        result = side.seconds_to_append(*texts)
    else:
        side.to_list("warm up")
        if task == "batch":
            side.batch(["warm up " * 512] * 64)  # starts the threads
        result = {"load": load, "texts": [measure(side, task, text) for text in texts]}
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
