import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import families, small
from support.templates import KINDS, tokenizer_with

import cwbpe_hf
from cwbpe_hf import IncrementalSession

TEXT = "Grüße,\r\n  wörld 🌍\r\n"


def start(*args, **streams):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-m", "cwbpe_hf", *args], **pipes | streams)


def lines(ids):
    return "".join(f"{token}\n" for token in ids)


def test_encode(run, model, gpt2, roberta):
    data, ids = TEXT.encode(), gpt2.encode(TEXT)
    assert run("encode", model, "a.txt", a_txt=data) == (0, lines(ids), "")
    assert run("encode", model, "--count", stdin=data) == (0, f"{len(ids)}\n", "")
    assert run("encode", families.ROBERTA, stdin=data)[1] == lines(roberta.encode(TEXT))
    assert run("encode", families.ROBERTA, "--no-special-tokens")[:2] == (0, "")


def test_encodings(run, model, gpt2):
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le"):
        marked = ("\ufeff" + TEXT).encode(encoding)
        assert run("encode", model, stdin=marked)[1] == lines(gpt2.encode(TEXT))
    assert run("encode", model, stdin="\ufeffa".encode())[1] == lines(gpt2.encode("\ufeffa"))
    assert run("encode", model, "--encoding", "cp1252", stdin=b"\xe9")[1] == lines(gpt2.encode("é"))


def test_encode_follows_a_live_pipe_and_ends_quietly_when_it_closes(model):
    with start("encode", model) as process:
        process.stdin.write(b"Hello world and")
        process.stdin.flush()
        assert process.stdout.readline() == f"15496{os.linesep}".encode()
        process.stdout.close()
        process.stdin.write(b" more words")
        process.stdin.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_progress_shows_on_a_terminal(model, tmp_path):
    import pty

    (tmp_path / "long.txt").write_text("word " * 60_000)
    terminal, device = pty.openpty()
    code = "from cwbpe_hf._cli import main, terminal; terminal._PROGRESS_INTERVAL = 0; main()"
    command = [sys.executable, "-c", code, "encode", "--count", model, tmp_path / "long.txt"]
    assert subprocess.run(command, stdout=subprocess.PIPE, stderr=device).stdout == b"60001\n"
    assert b"long.txt: 0.1 MB (22%)" in os.read(terminal, 4096)
    os.close(terminal)
    os.close(device)


def test_verify(run, model, monkeypatch):
    code, output, _ = run("verify", model, "a.txt", "b.txt", a_txt=TEXT.encode() * 300, b_txt=b"")
    assert (code, "2 texts" in output) == (0, True)
    monkeypatch.setattr(IncrementalSession, "ids", property(lambda session: session[:-1]))
    code, output, _ = run("verify", model, "a.txt")
    assert (code, "mismatch in a.txt" in output) == (1, True)


def test_version(run):
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
    version = re.search(r'^version = "(.*)"', project, re.MULTILINE)[1]
    assert run("--version") == (0, f"cwbpe-hf {version}\n", "")
    assert cwbpe_hf.__version__ == version


@pytest.mark.parametrize("command", ["verify", "encode", "inspect"])
@pytest.mark.parametrize("file", ["notes.txt", "config.json", "missing.json", "folder"])
def test_what_stands_in_the_place_of_the_model(run, command, file):
    os.mkdir("folder")
    code, _, errors = run(command, file, notes_txt=b"Hello", config_json=b'{"model_type": "gpt2"}')
    assert (code, errors.count("\n")) == (2, 1)
    assert f"{file} was taken as MODEL, which must be a name on the Hub, a model's folder" in errors


@pytest.mark.parametrize(
    "args",
    [[], ["a.txt"], ["a.txt", "a.txt"], ["--dataset", "head.csv"], ["--dataset", "blank.jsonl"]],
)
def test_to_verify_no_text_is_an_error(run, model, args):
    if "--dataset" in args:
        pytest.importorskip("datasets")
    files = {"a_txt": b"", "head_csv": b"id,text\n", "blank_jsonl": b'{"text": ""}\n{"text": null}'}
    code, output, errors = run("verify", model, *args, **files)
    assert (code, output, errors.count("\n")) == (2, "", 1)
    assert "there is no text in" in errors


@pytest.mark.parametrize("command", ["encode", "verify"])
def test_a_kept_byte_order_mark_is_mentioned(run, model, command):
    marked = "\ufeffa".encode()
    code, _, errors = run(command, model, "a.txt", a_txt=marked)
    assert (code, errors.count("\n")) == (0, 1)
    assert all(part in errors for part in ("a.txt", "kept", "--encoding utf-8-sig"))
    plain = run(command, model, stdin=b"a")
    assert run(command, model, "--encoding", "utf-8-sig", stdin=marked) == plain
    assert run(command, model, stdin="a\ufeff".encode())[2] == plain[2] == ""


def test_inspect(run, model):
    code, output, _ = run("inspect", model)
    assert code == 0
    assert all(part in output for part in ("ByteLevel", "yes", "50,257 tokens", "improper:", " MB"))
    assert "BPE(" in output
    whole = json.dumps(small.definition(normalizer={"type": "Nmt\x1b[2J"})).encode()
    code, output, _ = run("inspect", "t.json", t_json=whole)
    assert (code, "no: normalizer" in output, "\x1b" in output) == (0, True, False)


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        (
            KINDS["drops earlier reasoning"].template,
            [
                "stop tokens: '<|end|>', '<EOS>'",
                "closes reasoning: '</think>'",
                r"before a user: '\n<|turn|>user\n'",
                r"before a result: '\n<|turn|>tool\n'",
            ],
        ),
        ("{% for m in messages %}{{ m.content }} {% endfor %}", ["refused: .* no control token"]),
        ("", ["chat format: none"]),
    ],
)
def test_inspect_shows_the_chat_format(run, template, expected):
    tokenizer_with(template).save_pretrained("chat")
    code, output, _ = run("inspect", "chat")
    assert code == 0
    for line in expected:
        assert re.search(re.escape(line).replace(r"\.\*", ".*"), " ".join(output.split()))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["encode", "missing.json"], "no such file"),
        (["encode", "."], "no tokenizer.json"),
        (["inspect", "latin.txt"], "cannot be loaded: the file is not utf-8"),
        (["encode", "MODEL", "missing.txt"], "missing.txt: No such file"),
        (["verify", "MODEL", "."], "Permission denied" if os.name == "nt" else "Is a directory"),
        (["verify", "MODEL", "latin.txt"], "latin.txt: not valid utf-8 at byte offset 3; name its"),
        (["encode", "MODEL", "--encoding", "base64"], "not a text encoding"),
        (["verify", "MODEL", "--dataset", "missing.csv"], "no such file"),
        (["verify", "MODEL", "--dataset", ""], "--dataset is empty"),
        (
            ["verify", "MODEL", "--dataset", "ragged.csv"],
            "line 2 has 3 cells, but the header has 2",
        ),
        (["verify", "MODEL", "--config", "en"], "--config needs --dataset"),
        (["verify", "lenient.json", "ragged.csv"], "Hugging Face cannot load"),
        (["encode", "MODEL", "ragged.csv", "--encoding", "utf-16"], "ragged.csv: not valid utf-16"),
        (["encode", "MODEL", "--bogus"], "--bogus"),
        ([], "Missing command"),
    ],
)
def test_bad_input_gives_one_line_and_code_2(run, model, args, message):
    if "--dataset" in args:
        pytest.importorskip("datasets")
    code, _, errors = run(
        *(model if arg == "MODEL" else arg for arg in args),
        latin_txt=b"caf\xe9",
        ragged_csv=b"id,text\n1,ab, cd\n",
        lenient_json=json.dumps(small.definition(decoder={"type": "Novel"})).encode(),
    )
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors


def test_standard_error_may_be_closed(run, model, monkeypatch):
    text = "\ufeffHello"  # Its notice has nowhere to go.
    ids = families.auto_tokenizer("gpt2").encode(text)  # A download needs standard error.
    monkeypatch.setattr(sys, "stderr", None)
    assert run("encode", model, stdin=text.encode())[:2] == (0, lines(ids))


def test_options_of_a_data_set_without_one_are_mentioned(run, model):
    code, _, errors = run("verify", model, "--column", "body", stdin=b"a")
    assert (code, "no effect without --dataset" in errors) == (0, True)
