"""Makes a virtual environment in which SGLang's server runs on the CPU, and prints its folder.

    python tools/make_sglang_environment.py FOLDER

It takes 2.3 GB, and is left as it is if this version of the script has made it. Install cwbpe-hf
there with `--no-deps`: the requirements are in place.
"""

import hashlib
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import distributions
from pathlib import Path

SGLANG = "sglang==1.0.1"
# SGLang's own torch comes with CUDA, so this is the one that the tests use.
OTHERS = ["torch==2.13.0", "dill", "jsonschema", "cffi", "typer"]
# What a server of text imports, of SGLang's requirements. Their versions are SGLang's choice.
NEEDED = """
aiohttp apache-tvm-ffi blake3 compressed-tensors einops fastapi gguf IPython msgspec numpy openai
openai-harmony meteorjson partial_json_parser pillow prometheus-client psutil pybase64 pydantic
python-multipart pyzmq regex requests scipy sentencepiece setproctitle soundfile tiktoken
tokenizers transformers uvicorn uvloop xgrammar xxhash zstandard
"""
STAND_INS = Path(__file__).with_name("sglang_stand_ins.py")


def install(folder: Path, *arguments: str) -> None:
    command = [folder / "bin/pip", "install", "-q", "--no-compile", "--no-warn-conflicts"]
    subprocess.run([*command, *arguments], check=True, stdout=sys.stderr)


def make(folder: Path) -> None:
    recipe = Path(__file__).read_bytes() + STAND_INS.read_bytes()
    stamp, digest = folder / "made-by", hashlib.sha256(recipe).hexdigest()
    if stamp.is_file() and stamp.read_text() == digest:
        return
    if not (folder / "bin/pip").is_file():
        venv.create(folder, symlinks=True, with_pip=True)
    site = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": folder}))
    install(folder, "--no-deps", SGLANG)
    [sglang] = distributions(name="sglang", path=[str(site)])
    stated = {
        re.split(r"[^\w-]", requirement)[0]: requirement
        for requirement in sglang.requires
        if "extra ==" not in requirement
    }
    install(folder, *OTHERS, *(stated[name] for name in NEEDED.split()))
    shutil.copy(STAND_INS, site)
    (site / "sglang_stand_ins.pth").write_text(f"import {STAND_INS.stem}\n")
    stamp.write_text(digest)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    make(Path(sys.argv[1]).absolute())
    print(Path(sys.argv[1]).absolute())
