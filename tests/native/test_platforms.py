"""The core on other platforms: run on aarch64 Linux under an emulator, and compiled for macOS."""

import importlib.util
import shutil
import subprocess
import sys
import sysconfig

import pytest
from build_wheel import TARGETS, WARNINGS, python_flags

from native import build

ARM_CC = "aarch64-linux-gnu-gcc"
EMULATOR = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"]
ZIG_CC = [sys.executable, "-m", "ziglang", "cc"]
PORTABLE = "-DCWBPE_PORTABLE"


def needs(found, what):
    return pytest.mark.skipif(not found, reason=f"needs {what}")


@pytest.mark.exhaustive
@needs(shutil.which(ARM_CC) and shutil.which(EMULATOR[0]), f"{ARM_CC} and {EMULATOR[0]}")
@pytest.mark.parametrize(
    ("name", "samples", "flags"),
    [("edits", 16, [*build.TINY, *build.FAULTY]), ("edits", 8, build.FAULTY), ("threads", 8, [])],
    ids=["tiny thresholds", "as released", "threads"],
)
def test_aarch64_gives_the_results_of_this_machine(tmp_path, name, samples, flags):
    def results(*more, compiler=build.CC, runner=()):
        program = build.program(tmp_path, name, samples, "-O3", *flags, *more, compiler=compiler)
        return build.run(*runner, program).splitlines()

    summary, digest, _ = results()
    arm = {"compiler": ARM_CC, "runner": EMULATOR}
    assert results(**arm) == [summary, digest, "with vectors"]
    assert results(PORTABLE, **arm) == [summary, digest, "without vectors"]


@pytest.mark.exhaustive
@needs(importlib.util.find_spec("ziglang"), "the ziglang package")
def test_the_core_compiles_for_macos_without_warnings(tmp_path):
    """The binding sees this machine's Python headers."""
    flags = ["-target", "aarch64-macos", "-std=c11", "-O1", *WARNINGS, f"-I{build.ROOT / 'csrc'}"]
    flags += ["-isystem", sysconfig.get_path("include"), "-shared", "-fPIC"]
    library = ["-Wl,-undefined,dynamic_lookup", "-o", tmp_path / "core.so"]
    build.run(*ZIG_CC, *flags, *build.ROOT.glob("csrc/**/*.c"), *library)
    assert (tmp_path / "core.so").read_bytes().startswith(b"\xcf\xfa\xed\xfe")


def test_msvc_is_refused_with_advice(tmp_path):
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(build.ROOT / name, tmp_path)
    shutil.copytree(build.ROOT / "csrc", tmp_path / "csrc")
    commands = [[sys.executable, "setup.py", "build_ext", "--compiler=msvc"]]
    if shutil.which(build.CC):
        commands.append([build.CC, "-D_MSC_VER=1940", "-fsyntax-only", "csrc/cwbpe.h"])
    for command in commands:
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode != 0
        assert "python tools/build_wheel.py windows" in result.stderr


@pytest.mark.parametrize(("free_threaded", "version"), [(False, "314"), (True, "314t")])
def test_a_wheel_is_for_the_wanted_build_where_both_are_installed(tmp_path, free_threaded, version):
    (tmp_path / "libs").mkdir()
    for name in ("python3", "python3t", "python314", "python314t", "python314_d"):
        (tmp_path / f"libs/{name}.lib").touch()
    found, flags = python_flags(tmp_path, TARGETS["windows"], free_threaded)
    assert (found, flags[-1].stem) == (version, f"python{version}")
    assert ("-DPy_GIL_DISABLED=1" in flags) == free_threaded
