"""One measurement of one library, in a fresh process. compare.py runs this in each environment.

It imports next to nothing before the clock starts, so that loading pays for its own imports.
"""

import sys
import time


def cwbpe(path):
    from cwbpe_hf import IncrementalTokenizer

    tokenizer = IncrementalTokenizer.from_file(path)
    return (lambda text: tokenizer.session(text, add_special_tokens=False)), lambda own: own.ids


def tokenizers_0(path):
    from tokenizers import Tokenizer

    encode = Tokenizer.from_file(path).encode
    return (lambda text: encode(text, add_special_tokens=False)), lambda own: own.ids


def tokenizers_1(path):
    import tokenizers

    tokenizers.set_max_threads(1)
    encode = tokenizers.Tokenizer.from_file(path).compile().encode
    DIRECT["encode"] = encode
    return (lambda text: encode(text, add_special_tokens=False)), lambda own: own.ids


def gigatoken(path):
    from gigatoken import Tokenizer

    DIRECT["encode"] = Tokenizer(path).encode
    return DIRECT["encode"], lambda own: own.tolist()


def fastokens(path):
    from fastokens import Tokenizer

    DIRECT["encode"] = Tokenizer.from_file(path).encode
    return DIRECT["encode"], lambda own: own.ids


def toktier(path):
    """It accepts only the files in its own manifest, by their hash, and from its own cache."""
    import hashlib
    import json
    import shutil
    from pathlib import Path

    import toktier
    from toktier.artifacts import ArtifactManifest

    digest = hashlib.sha256(Path(path).read_bytes()).hexdigest()
    table = next(Path(toktier.__file__).parent.glob("artifacts/tables/artifact_manifest.*.json"))
    entries = json.loads(table.read_bytes())
    families = [f for f in entries if entries[f]["files"]["tokenizer.json"]["sha256"] == digest]
    if not families:
        raise SystemExit("it does not support this tokenizer")
    family, entry = families[0], entries[families[0]]
    entry["files"] = {"tokenizer.json": entry["files"]["tokenizer.json"]}
    manifest = ArtifactManifest.from_mapping({family: entry})
    folder = toktier.Config.resolve().cache_dir / "artifacts" / manifest.get(family).directory_name
    if not folder.exists():
        folder.mkdir(parents=True)
        shutil.copy(path, folder / "tokenizer.json")
    own = DIRECT["toktier"] = toktier.load(family, device="cpu", manifest=manifest)
    return (lambda text: own.encode(text, lookup="off")), lambda result: list(result.ids)


# What a loader leaves for the loops below, which call it with no wrapper in between.
DIRECT = {}


def timed(call, *args):
    start = time.perf_counter()
    result = call(*args)
    return time.perf_counter() - start, result


def bulk(encode, to_list, text):
    encode("warm up")
    first, result = timed(encode, text)
    listing = timed(to_list, result)[0]
    return {"first": first, "list": listing, "warm": timed(encode, text)[0]}


def append_loop(session, chunks):
    for chunk in chunks:
        session[session.append(chunk) :]


def window_loop(encode, windows):
    if hasattr(encode(""), "tolist"):
        for window in windows:
            encode(window).tolist()
    else:
        for window in windows:
            encode(window).ids  # noqa: B018


def append(encode, history, rest):
    """Seconds for four more characters. A window is cut beforehand, which favours the peers."""
    chunks = [rest[start : start + 4] for start in range(0, len(rest), 4)]
    if "toktier" in DIRECT:
        with DIRECT["toktier"].session(text=history) as session:
            session.append_patch(chunks[0])
            return timed(lambda: list(map(session.append_patch, chunks[1:9])))[0] / 8
    state = encode(history)
    if "encode" not in DIRECT:
        return timed(append_loop, state, chunks)[0] / len(chunks)
    text = history[-60:] + rest
    windows = [text[start : start + 64] for start in range(0, len(rest), 4)]
    return timed(window_loop, DIRECT["encode"], windows)[0] / len(windows)


def main(side, tokenizer, task, *files):
    load, (encode, to_list) = timed(globals()[side], tokenizer)
    import json
    import zlib

    texts = []
    for file in files:
        with open(file, "rb") as stream:
            texts.append(stream.read().decode())
    if task == "check":
        result = [zlib.crc32(repr(to_list(encode(text))).encode()) for text in texts]
    elif task == "bulk":
        result = {"load": load, **bulk(encode, to_list, *texts)}
    else:
        result = append(encode, *texts)
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
