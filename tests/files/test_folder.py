"""Whatever happens to the folder or its files, a load gives the right ids."""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import families, small
from support.systems import needs_posix
from tokenizers import Tokenizer

import cwbpe_hf
from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._core import native
from cwbpe_hf._files import folder

DEFINITION, TEXT = json.dumps(small.definition()), "abc a ab é"
PRINT_IDS = """
import sys
from cwbpe_hf import IncrementalTokenizer
print(IncrementalTokenizer.from_file(sys.argv[1]).encode("Hello, world"))
"""


def load(definition=DEFINITION):
    tokenizer = IncrementalTokenizer.from_str(definition)
    assert tokenizer.encode(TEXT) == Tokenizer.from_str(definition).encode(TEXT).ids


def start_gpt2(prelude=""):
    command = [sys.executable, "-c", prelude + PRINT_IDS, families.tokenizer_file("gpt2")]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def check_gpt2(*processes):
    expected = families.load("gpt2").hf.encode("Hello, world").ids
    for process in processes:
        assert json.loads(process.communicate()[0]) == expected


@pytest.fixture
def file(compiled, compilations):
    families.load("gpt2")  # so that it is not compiled in the middle of a test
    shutil.rmtree(compiled, ignore_errors=True)
    load()
    compilations.clear()
    [entry] = compiled.iterdir()
    return entry


def damages(whole):
    rng = random.Random(0)
    for length in (0, 1, 8, 16, 100, 4096, len(whole) // 2, len(whole) - 1):
        yield f"cut to {length}", whole[:length]
        yield f"zeroed from {length}", whole[:length].ljust(len(whole), b"\0")
    yield "longer", whole + b"\0"
    for at in (*range(17), *rng.sample(range(2000), 10), *rng.sample(range(len(whole)), 20)):
        yield f"byte {at}", whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :]


def test_a_damaged_file_is_compiled_and_written_again(file, compilations):
    for damage, content in damages(file.read_bytes()):
        file.unlink()
        file.write_bytes(content)
        file.chmod(0o644)
        compilations.clear()
        load()
        load()
        assert len(compilations) == 1, damage


def test_the_file_of_another_build_or_processor(file, compilations, monkeypatch):
    """The build's sum covers the native library, which another processor has another of."""
    monkeypatch.setattr(folder, "BUILD", folder.BUILD ^ 1)
    load()
    [other] = set(file.parent.iterdir()) - {file}
    file.replace(other)
    load()
    assert len(compilations) == 2


@pytest.mark.parametrize(
    "changed", [f"_core/{Path(native.__file__).name}", "_compile/regex/dfa.py"]
)
def test_the_build_is_told_by_its_code(changed):
    shutil.copytree(Path(cwbpe_hf.__file__).parent, "cwbpe_hf")
    command = [sys.executable, "-c", "from cwbpe_hf._files.digests import BUILD; print(BUILD)"]
    assert int(subprocess.check_output(command)) == folder.BUILD
    with next(Path("cwbpe_hf").glob(changed)).open("ab") as stream:
        stream.write(b"\n")
    assert int(subprocess.check_output(command)) != folder.BUILD


def test_an_edit_that_keeps_the_size_and_the_time():
    path = Path("tokenizer.json")
    for pair in (("a", "b"), ("b", "c"), ("a", "b")):
        path.write_text(json.dumps(small.definition([pair])))
        os.utime(path, (1, 1))
        ids = IncrementalTokenizer.from_file(path).encode("abc")
        assert ids == Tokenizer.from_file(str(path)).encode("abc").ids


@needs_posix("modes")
@pytest.mark.parametrize("mode", [0o775, 0o757])
def test_a_folder_that_others_can_write_is_not_used(file, compilations, mode):
    file.parent.chmod(mode)
    with pytest.warns(UserWarning, match="others can write") as caught:
        list(map(load, [DEFINITION, DEFINITION + " "]))
    assert [warning.filename for warning in caught] == [__file__]
    assert (len(compilations), list(file.parent.iterdir())) == (2, [file])


@needs_posix("owners that `stat` shows")
def test_a_file_of_another_user_is_not_read(file, compilations, monkeypatch):
    if os.geteuid() == 0:
        os.chown(file, 12345, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 12345)
    with pytest.warns(UserWarning, match="another user"):
        load()
    assert compilations


@pytest.mark.filterwarnings("ignore:a compiled file")
@pytest.mark.parametrize("kind", ["folder", *["writable", "link", "pipe"] * (os.name == "posix")])
def test_what_stands_in_the_place_of_a_file(file, compilations, kind):
    if kind == "writable":
        file.chmod(0o664)
    else:
        moved = file.rename(Path("moved").absolute())
        makers = {"link": lambda path: path.symlink_to(moved), "pipe": lambda path: os.mkfifo(path)}
        makers.get(kind, os.mkdir)(file)
    load()
    assert (len(compilations), list(file.parent.iterdir())) == (1, [file])


def test_a_read_only_folder_is_still_read(file, compilations, monkeypatch):
    """Its mode would not stop root, so the calls that write fail as on a read-only disk."""
    open_file = os.open

    def refuse(*_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(
        os, "open", lambda path, how, *mode: (refuse if how & os.O_CREAT else open_file)(path, how)
    )
    load()
    assert not compilations
    load(DEFINITION + " ")
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("place", ["", "file", "file/inside", "/proc/nowhere"])
def test_no_folder(place, monkeypatch, compilations, tmp_path):
    Path("file").write_text("mine")
    monkeypatch.setenv("CWBPE_COMPILED_DIR", place)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    load()
    load()
    assert (len(compilations), os.listdir()) == (2, ["file"])


def test_the_default_folder(monkeypatch, tmp_path):
    monkeypatch.delenv("CWBPE_COMPILED_DIR")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / ".cache"))
    for variable, expected in (("", ".cache/cwbpe-hf"), (str(tmp_path / "x"), "x/cwbpe-hf")):
        monkeypatch.setenv("XDG_CACHE_HOME", variable)
        load()
        assert len(os.listdir(expected)) == 1


@needs_posix("modes")
@pytest.mark.parametrize(
    ("umask", "modes"), [(0o022, "755 644"), (0, "755 644"), (0o077, "700 600")]
)
def test_others_may_read_as_the_umask_allows(compiled, umask, modes):
    """So the user of a container can read what root has compiled."""
    previous = os.umask(umask)
    try:
        load()
    finally:
        os.umask(previous)
    paths = compiled, *compiled.iterdir()
    assert [f"{path.stat().st_mode & 0o777:o}" for path in paths] == modes.split()


@needs_posix("modes")
def test_a_folder_that_cannot_be_entered_gets_a_warning(file, monkeypatch):
    """Its mode would not stop root, so the call fails as for another user."""

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        with pytest.warns(UserWarning, match="Permission denied.*CWBPE_COMPILED_DIR"):
            load()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's list of mounts")
def test_a_file_on_a_network_may_vanish(file, compilations, monkeypatch):
    """To cut a file short takes its pages away, as a deletion on another machine does."""
    file = Path(tempfile.mkdtemp(dir="/dev/shm"), file.name)
    monkeypatch.setenv("CWBPE_COMPILED_DIR", str(file.parent))
    monkeypatch.setattr(folder, "_REMOTE_FILE_SYSTEMS", ("tmpfs",))
    load()
    tokenizer = IncrementalTokenizer.from_str(DEFINITION)
    os.truncate(file, 0)
    shutil.rmtree(file.parent)
    assert tokenizer.encode(TEXT) == Tokenizer.from_str(DEFINITION).encode(TEXT).ids
    assert len(compilations) == 1


@needs_posix("limit on the size of files")
def test_a_full_disk(file):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))"
    check_gpt2(start_gpt2(limit))
    assert list(file.parent.iterdir()) == [file]


def test_a_file_in_use_can_be_replaced_and_deleted(file):
    tokenizer = IncrementalTokenizer.from_str(DEFINITION)
    Path("other").write_bytes(b"other")
    Path("other").replace(file)
    shutil.rmtree(file.parent)
    assert tokenizer.encode(TEXT) == Tokenizer.from_str(DEFINITION).encode(TEXT).ids


def test_processes_that_start_at_once(file):
    check_gpt2(*[start_gpt2() for _ in range(6)])
    assert len(list(file.parent.iterdir())) == 2
    check_gpt2(start_gpt2("import sys; sys.modules['cwbpe_hf._compile.specs'] = None"))


def test_a_process_that_is_killed_while_it_writes(file):
    with start_gpt2("import os; os.replace = lambda *_: os._exit(9)") as killed:
        assert killed.wait() == 9
    [remains] = set(file.parent.iterdir()) - {file}
    check_gpt2(start_gpt2())
    assert remains.exists()  # Its writer could still be at work.
    os.utime(remains, (time.time() - 3600,) * 2)
    load(DEFINITION + " ")
    assert not remains.exists()


def test_beyond_a_gigabyte_the_files_that_were_used_longest_ago_go(file):
    os.utime(file, (1, 1))
    for age, name in enumerate(["weights.bin", "old.cwbpe", "newer.cwbpe", "newest.cwbpe"], 2):
        with (file.parent / name).open("wb") as sparse:
            sparse.truncate(400_000_000)
        os.utime(file.parent / name, (age, age))
    load()  # which makes the oldest file the newest
    load(DEFINITION + " ")
    left = set(os.listdir(file.parent))
    assert len(left) == 5
    assert left > {file.name, "weights.bin", "newer.cwbpe", "newest.cwbpe"}
