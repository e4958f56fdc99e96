"""Builds a wheel for another system, with Zig as the C compiler. It needs the `platforms` extra.

    python tools/build_wheel.py windows --python 3.12

The wheel goes to dist/. On Windows, leave out --python to build for the Python that runs this.
"""

import argparse
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Werror"]


class Target(NamedTuple):
    triple: str  # Zig's name
    tag: str  # the wheel's
    packages: str  # conda-forge's name, for Python's headers
    suffix: str  # of the extension module


TARGETS = {
    "windows": Target("x86_64-windows-gnu", "win_amd64", "win-64", ".pyd"),
    "manylinux": Target("x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64", "linux-64", ".so"),
    "musllinux": Target("x86_64-linux-musl", "musllinux_1_2_x86_64", "linux-64", ".so"),
}


def run(*command: object, **options: object) -> None:
    subprocess.run(list(map(str, command)), check=True, **options)


def python_folder(given: str, target: Target, scratch: Path) -> Path:
    """An installation of the Python that the wheel is for. Nothing in it is run."""
    if not re.fullmatch(r"3\.\d+t?", given):
        return Path(given).resolve()
    if not shutil.which("micromamba"):
        raise SystemExit("a version needs micromamba; install it, or give a Python's folder")
    packages = [f"python={given.rstrip('t')}", *["python-freethreading"] * given.endswith("t")]
    channel = ["--platform", target.packages, "-c", "conda-forge", "--override-channels"]
    run("micromamba", "create", "-q", "-y", "-p", scratch / "python", *channel, *packages)
    return scratch / "python"


def python_flags(folder: Path, target: Target, free_threaded: bool) -> tuple[str, list[object]]:
    """Returns a Python's version as an ABI tag has it, such as "314t", and the compiler's flags.

    If the folder has both builds of one version, `free_threaded` chooses between them.
    """

    def find(pattern: str) -> list[Path]:
        def is_other_build(path: Path) -> bool:
            return path.name.removesuffix(".lib").endswith("t") != free_threaded

        return sorted(folder.glob(pattern), key=lambda path: (is_other_build(path), len(path.name)))

    if target.suffix == ".so":
        for headers in find("include/python3.*"):
            return headers.name.removeprefix("python").replace(".", ""), ["-isystem", headers]
    else:
        for library in find("libs/python3[0-9]*.lib"):
            version = library.stem.removeprefix("python")
            # Python's headers leave both of these to MSVC's users.
            defines = ["-DMS_WIN64=", *["-DPy_GIL_DISABLED=1"] * version.endswith("t")]
            return version, ["-isystem", folder / "include", *defines, library]
    raise SystemExit(f"{folder} has no Python for {target.tag}; name one with --python")


def compile_core(library: Path, target: Target, python: list[object], scratch: Path) -> None:
    zig = [sys.executable, "-m", "ziglang", "cc", "-target", target.triple]
    flags = ["-std=c11", "-O3", "-DNDEBUG", "-fPIC", "-fvisibility=hidden", "-Icsrc"]
    glue, made = scratch / "glue.c", scratch / library.name
    runpy.run_path("csrc/build_extension.py")["builder"].emit_c_code(str(glue))
    # cffi's code is not free of warnings, and a system header is not checked for them.
    (scratch / "module.c").write_text("#define _CFFI_NO_LIMITED_API\n#include <glue.c>\n")
    sources = [*sorted(Path("csrc").rglob("*.c")), "-isystem", scratch, scratch / "module.c"]
    run(*zig, *flags, *WARNINGS, "-shared", "-s", *sources, *python, "-o", made)
    shutil.copy(made, library)


def unpacked_python_parts(scratch: Path) -> Path:
    """Without setup.py, setuptools builds a wheel that lacks only the core."""
    source, unwanted = scratch / "source", shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree("cwbpe_hf", source / "cwbpe_hf", ignore=unwanted)
    for name in ("pyproject.toml", "README.md", "LICENSE", "_cwbpe_hf_sglang.py"):
        shutil.copy(name, source)
    quiet = {"stdout": subprocess.DEVNULL}
    run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, source, **quiet)
    run(sys.executable, "-m", "wheel", "unpack", "-d", scratch / "wheel", *scratch.glob("*.whl"))
    return next((scratch / "wheel").iterdir())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("target", choices=TARGETS, help="all are for x86-64")
    parser.add_argument(
        "--python",
        help="a version such as 3.12 or 3.14t, which micromamba fetches, or a Python's folder;"
        " by default, this Python",
    )
    parser.add_argument("--out", type=Path, default=ROOT / "dist")
    options = parser.parse_args()
    target, out = TARGETS[options.target], options.out.resolve()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        folder = python_folder(options.python or sys.base_prefix, target, scratch)
        runs_free_threaded = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
        free_threaded = (
            bool(re.search(r"\dt$", options.python)) if options.python else runs_free_threaded
        )
        version, python = python_flags(folder, target, free_threaded)
        os.chdir(ROOT)
        tree = unpacked_python_parts(scratch)
        compile_core(tree / f"cwbpe_hf/_core/native{target.suffix}", target, python, scratch)
        [facts] = tree.glob("*.dist-info/WHEEL")
        tag = f"cp{version.rstrip('t')}-cp{version}-{target.tag}"
        text = facts.read_text().replace("py3-none-any", tag)
        facts.write_text(text.replace("Root-Is-Purelib: true", "Root-Is-Purelib: false"))
        out.mkdir(parents=True, exist_ok=True)
        run(sys.executable, "-m", "wheel", "pack", "-d", out, tree)


if __name__ == "__main__":
    main()
