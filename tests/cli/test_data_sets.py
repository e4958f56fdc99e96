"""`verify --dataset` checks exactly the texts that the files hold, or names the cause."""

import bz2
import gzip
import io
import json
import lzma
import sys
import tarfile
import zipfile
from pathlib import Path

import datasets
import fsspec
import pyarrow
import pyarrow.parquet
import pytest
from support import small

from cwbpe_hf._cli.data.files import DataFile
from cwbpe_hf._cli.verifying import stream_and_compare

CARD = """---
configs:
- config_name: en
  data_files: en.csv
- config_name: de
  data_files: de.csv
{more}---
"""


def write(files):
    for name, data in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())


def json_lines(rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.fixture
def verify(run, monkeypatch):
    """Gives the exit code, the texts that were checked, and standard error."""
    write({"model.json": json.dumps(small.definition())})

    def verify(source, *options):
        checked = []

        def record(session, *args):
            comparisons = stream_and_compare(session, *args)
            checked.append(session.text)
            return comparisons

        monkeypatch.setattr(sys.modules["cwbpe_hf._cli.app"], "stream_and_compare", record)
        code, _, errors = run("verify", "model.json", "--dataset", source, *options)
        return code, checked, errors

    return verify


def test_every_format(verify):
    texts = ["007", "NA", 'é,"\r\n\t;']
    rows = datasets.Dataset.from_dict({"id": [1, 2, 3], "text": texts})
    rows.to_json("rows[1].jsonl")
    rows.to_csv("rows.csv")
    rows.to_csv("rows.tsv", sep="\t")
    rows.to_parquet("rows.parquet")
    rows.save_to_disk("saved")
    write(
        {
            "objects.json": json.dumps(list(rows), indent=2),
            "strings.json": json.dumps(texts),
            "rows.csv.gz": gzip.compress(Path("rows.csv").read_bytes().decode().encode("utf-16")),
        }
    )
    for name in [*(path.name for path in Path().glob("[ros]*.*")), "saved"]:
        assert verify(name)[:2] == (0, texts), name
    write({"rows.txt": "007\r\n\r\nNA ".encode("utf-16")})
    assert verify("rows.txt") == (0, ["007", "", "NA "], "")


def test_a_folder_is_read_as_its_files_are(verify):
    write({"csv/train.csv": "text\nNA\nnull\n007\n", "csv/test.csv": "id;text\n1;None\n"})
    assert verify("csv")[:2] == (0, ["NA", "null", "007", "None"])
    assert verify("csv", "--split", "test")[:2] == (0, ["None"])


@pytest.mark.parametrize(
    ("name", "data", "texts"),
    [
        ("a.csv", "text\na\n   \nb\n", ["a", "   ", "b"]),
        ("a.csv", "text,id\na,1\n   \n\nb,2\n", ["a", "   ", "b"]),
        ("a.tsv", 'text\n"open\nb\nsay "c" now\n', ['"open', "b", 'say "c" now']),
        ("a.tsv", 'id\ttext\n1\t"open\n2\tb\n3\tc\n', ['"open', "b", "c"]),
        ("a.tsv", 'id\ttext\n1\t"if a:\n\tb"\n', ["if a:\n\tb"]),
        ("a.tsv", 'id\ttext\n1\t"two\nlines"\n2\t"a ""b"""\n', ["two\nlines", 'a "b"']),
        ("a.tsv", 'id\ttext\n1\t"open\n2"\tb\n', ['"open', "b"]),
        ("a.csv", "text\nfoo;text\ntext\n", ["foo;text", "text"]),
        ("a.csv", "text\n" + "long " * 40_000, ["long " * 40_000]),
        ("a.csv", 'text\na, b\nc,\n"d;e"\n', ["a, b", "c,", "d;e"]),
        ("a.csv", "Text\na\naudio, text, video\nb\n", ["a", "audio, text, video", "b"]),
        ("a.tsv", "TEXT\na\naudio;text\n", ["a", "audio;text"]),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_every_row_is_kept(verify, name, data, texts):
    write({name: data})
    assert verify(name) == (0, texts, "")


@pytest.mark.parametrize("last", ["4\td", '4\tsaid ""d""', "\td"])
def test_two_stray_quotes_do_not_join_rows(verify, last):
    write({"a.tsv": 'id\ttext\n1\t"open\n2\tb\n3\t5"\n' + last})
    code, texts, errors = verify("a.tsv")
    assert (code, "taken as text" in errors) == (0, True)
    assert texts == ['"open', "b", '5"', last.partition("\t")[2]]


@pytest.mark.parametrize(
    ("name", "data", "texts", "doubt"),
    [
        ("a.tsv", 'text\n"a\nb"\n', ["a\nb"], "could be rows"),
        ("a.tsv", 'id\ttext\n1\t"a\nb\n2\tc"\n', ["a\nb\n2\tc"], "could be rows"),
        ("a.csv", "text,text\na,b\n", ["a"], "the first is taken"),
    ],
)
def test_a_choice_between_two_readings_is_mentioned(verify, name, data, texts, doubt):
    write({name: data})
    code, checked, errors = verify(name)
    assert (code, checked, doubt in errors) == (0, texts, True)


@pytest.mark.parametrize(
    "data",
    [
        'id,text\n1,"a, b"\n2,"c;d"\n',
        'id;text\n1;a, b\n2;"c;d"\n',
        "id\ttext\r\n1\ta, b\r\n2\tc;d\r\n",
        'sep=;\nid;text\n1;a, b\n2;"c;d"\n',
        '\ufeffsep=,\r\ntext,id\r\n"a, b",1,\r\nc;d,2,\r\n',
        'My rows\nid,text\n1,"a, b"\n2,c;d\n',
        'Text;\n;\nid;text\n1;a, b\n2;"c;d"\n',
        'Rows, by hand\n\nid,text\n1,"a, b"\n2,c;d\n',
        'Rows,2024\nid,text\n1,"a, b"\n2,c;d\n',
        'My rows\ntext\n"a, b"\nc;d\n',
        'My rows\nOf 2024\nBy hand\ntext\n"a, b"\nc;d\n',
        'id,TEXT\n1,"a, b"\n2,c;d\n',
        ' text ,id\r"a, b",1\rc;d,2\r',
        'Text,text\nx,"a, b"\ny,c;d\n',
    ],
)
def test_a_table_as_people_save_it_equals_the_clean_one(verify, data):
    write({"a.csv": data})
    code, texts, errors = verify("a.csv")
    assert (code, texts) == (0, ["a, b", "c;d"])
    assert ("taken for the header" in errors) == data.startswith(("My", "Text;", "Rows"))


def test_json_lines_are_read_without_a_schema(verify):
    dates = ["2024-01-02", "2024-01-03 10:00:00"]
    write({"dates.jsonl": json_lines({"text": date} for date in dates)})
    assert verify("dates.jsonl") == (0, dates, "")
    others = [1, "one", [1], {"a": None}]
    write({"mixed.jsonl": json_lines({" Text": "a\u2028b", "other": other} for other in others)})
    assert verify("mixed.jsonl") == (0, ["a\u2028b"] * 4, "")
    write({"huge.jsonl": '{"text": "a", "other": ' + "9" * 5000 + "}"})
    assert verify("huge.jsonl") == (0, ["a"], "")


def test_json_lines_in_utf_16_over_10_megabytes(verify):
    rows = [{"text": f"é{number}", "padding": "x" * 100_000} for number in range(60)]
    write({"a.jsonl": json_lines(rows).encode("utf-16")})
    assert verify("a.jsonl") == (0, [row["text"] for row in rows], "")


@pytest.mark.parametrize("kind", ["Image", "Audio"])
def test_other_columns_are_not_decoded(verify, kind):
    features = datasets.Features(text=datasets.Value("string"), media=getattr(datasets, kind)())
    columns = {"text": ["a", "b"], "media": [{"bytes": b"not media", "path": None}] * 2}
    table = pyarrow.table(columns, features.arrow_schema)
    Path("folder").mkdir()
    pyarrow.parquet.write_table(table, "folder/train.parquet")
    Path("arrows").mkdir()
    with pyarrow.ipc.new_stream("arrows/train.arrow", table.schema) as writer:
        writer.write(table)
    for source in ("folder/train.parquet", "folder", "arrows"):
        assert verify(source)[:2] == (0, ["a", "b"]), source


@pytest.mark.parametrize(
    ("name", "data"), [("a.csv", "text\né\n"), ("a.jsonl", '{"text": "é"}'), ("a.txt", "é")]
)
def test_a_folder_takes_the_encoding(verify, name, data):
    write({f"folder/{name}": data.encode("cp1252")})
    assert verify("folder", "--encoding", "cp1252")[:2] == (0, ["é"])
    code, _, errors = verify("folder")
    assert (code, f"{name}: not valid utf-8; name its encoding" in errors) == (2, True)


def test_configurations(verify):
    write({"set/en.csv": "text\nyes\n", "set/de.csv": "text\nja\n"})
    write({"set/README.md": CARD.format(more="")})
    assert verify("set", "--config", "de")[:2] == (0, ["ja"])
    for options in ((), ("--config", "fr")):
        code, _, errors = verify("set", *options)
        assert (code, "'en', 'de'" in errors, "--config" in errors) == (2, True, True)


def test_what_only_datasets_can_read_still_keeps_its_text(verify):
    write({"set/en.csv": "text\n", "set/de.csv": "NA\né\n".encode("cp1252")})
    write({"set/README.md": CARD.format(more="  names: [text]\n")})
    code, texts, errors = verify("set", "--config", "de", "--encoding", "cp1252")
    assert (code, texts, "can drop or join rows" in errors) == (0, ["NA", "é"], True)


def test_files_in_a_zip_archive_are_read_as_any_others(verify):
    write({"set/a.csv": "text\nHello, world\n"})
    with zipfile.ZipFile("set/b.zip", "w") as archive:
        archive.writestr("rows/b.csv", "TEXT\nnull\n  \n007\n")
        archive.writestr("__MACOSX/rows/._b.csv", "\0")
        archive.writestr("README.md", "Some rows.")
    assert verify("set") == (0, ["Hello, world", "null", "  ", "007"], "")


@pytest.mark.parametrize(
    ("taken", "left_out"), [("train.csv", "more.csv"), ("a_test.csv", "a.csv"), ("a.csv", "b.txt")]
)
def test_a_file_that_is_left_out_is_named(verify, taken, left_out):
    write({f"set/{taken}": "text\na\n", f"set/{left_out}": "text\nb\n", "set/README.md": "Rows."})
    code, texts, errors = verify("set")
    assert (code, texts, errors.endswith(f": {left_out}\n")) == (0, ["a"], True)


@pytest.mark.parametrize("kind", ["torch", "numpy", "pandas", "arrow", None, "jax"])
def test_a_saved_data_set_is_read_whatever_its_format(verify, kind):
    rows = datasets.Dataset.from_dict({"text": ["a", "b", "c"], "input_ids": [[1], [2], [3]]})
    splits = datasets.DatasetDict(train=rows, test=rows.select([2, 0]))
    splits.set_format("numpy" if kind in ("jax", "torch") else kind, columns=["input_ids"])
    splits.save_to_disk("saved", num_shards={"train": 2, "test": 1})
    for state in Path("saved").glob("*/state.json"):  # as if saved where any library is installed
        state.write_text(json.dumps(json.loads(state.read_text()) | {"_format_type": kind}))
    assert verify("saved")[:2] == (0, ["a", "b", "c", "c", "a"])
    assert verify("saved", "--split", "test")[:2] == (0, ["c", "a"])
    assert verify("saved/train")[:2] == (0, ["a", "b", "c"])


@pytest.mark.parametrize("packing", ["folder", "zip in a folder", "zip"])
@pytest.mark.parametrize(
    ("read", "left_out", "unmentioned"),
    [
        ("a.md b/c.md", "", "README.md"),
        ("a.md b.markdown c.rst d.text e.txt f.TXT", "", "LICENSE.txt"),
        ("a.md b.md", "a.png b.png c.png", ""),
        ("install.md training.md", "", ""),
        ("a.jsonl", "", "README.md"),
        ("a.jsonl", "", "README.txt LICENSE.txt"),
        ("rows/a.jsonl", "", "rows/README rows/readme.rst"),
        ("a.jsonl", "CHANGES.md eval.md", ""),
        ("a.txt b.txt", "c.jsonl", ""),
    ],
)
def test_data_is_told_from_what_lies_beside_it(verify, packing, read, left_out, unmentioned):
    names = f"{read} {left_out} {unmentioned}".split()
    files = {name: json.dumps(name) if name.endswith(".jsonl") else name for name in names}
    if packing == "folder":
        write({f"set/{name}": data for name, data in files.items()})
    else:
        write({"set/all.zip": zipped(files)})
    code, texts, errors = verify("set/all.zip" if packing == "zip" else "set")
    assert (code, texts) == (0, read.split())
    assert [name for name in names if name in errors] == left_out.split()


def test_documents_can_be_in_splits(verify):
    write({"set/train/a.md": "a\nb", "set/test/c.md": "c"})
    assert verify("set", "--split", "train") == (0, ["a", "b"], "")


def test_a_document_does_not_hide_what_only_datasets_reads(verify):
    datasets.Dataset.from_dict({"text": ["a"]}).save_to_disk("saved")
    write({"set/a.arrow": next(Path("saved").glob("*.arrow")).read_bytes(), "set/notes.md": "b"})
    code, texts, errors = verify("set")
    assert (code, texts, "notes.md" in errors) == (0, ["a"], True)


@pytest.mark.parametrize("name", ["a.jsonl", "a.csv", "a.txt", "a.parquet"])
@pytest.mark.parametrize("packing", ["none", "gzip", "bz2", "xz", "zstd", "lz4", "zip"])
def test_compression_is_told_by_content(verify, name, packing):
    texts = ["é", "b"]
    pyarrow.parquet.write_table(pyarrow.table({"text": texts}), "a.parquet")
    write({"a.jsonl": json_lines(texts), "a.csv": "text\né\nb", "a.txt": "é\nb"})
    data = Path(name).read_bytes()
    by_packing = {"none": data, "xz": lzma.compress(data), "bz2": bz2.compress(data)}
    by_packing["zip"] = zipped({name: data})
    packed = by_packing.get(packing) or pyarrow.compress(data, packing, asbytes=True)
    write({name: packed, f"{name}.gz": packed, f"set/{name}": packed})
    for source in (name, f"{name}.gz", "set"):
        assert verify(source) == (0, texts, ""), source


@pytest.mark.parametrize("command", ["verify", "encode"])
def test_a_compressed_text_is_not_blamed_on_its_encoding(run, model, command):
    code, _, errors = run(command, str(model), "a.txt", a_txt=gzip.compress(b"a"))
    assert (code, errors) == (2, "cwbpe-hf: a.txt: it is gzip data, not text\n")


def test_brackets_in_a_folders_name(verify):
    write({"set [1]/a.csv": "text\na\n", "set [1]/more/b.csv": "text\nb\n"})
    assert verify("set [1]") == (0, ["a", "b"], "")


def test_a_folders_file_can_be_a_symbolic_link(verify):
    write({"set/a.csv": "text\na\n", "blobs/1": "text\nb\n"})
    Path("set/b.csv").symlink_to("../blobs/1")
    assert verify("set") == (0, ["a", "b"], "")


def test_a_file_can_be_a_url():
    """As those of a data set on the Hub are."""
    with fsspec.open("memory://set/train.csv.gz", "wb") as file:
        file.write(gzip.compress(b"text\nNA\n"))
    assert list(DataFile("memory://set/train.csv.gz", None).values("text")) == ["NA"]


def test_a_text_file_keeps_its_byte_order_mark_and_says_so(verify):
    write({"a.txt": "\ufeffa\nb"})
    code, texts, errors = verify("a.txt")
    assert (code, texts, "--encoding utf-8-sig" in errors) == (0, ["\ufeffa", "b"], True)
    assert verify("a.txt", "--encoding", "utf-8-sig") == (0, ["a", "b"], "")


def test_an_empty_file_among_others_is_mentioned(verify):
    write({"set/a.jsonl": "", "set/b.jsonl": '{"text": "b"}'})
    assert verify("set") == (0, ["b"], "cwbpe-hf: a.jsonl is empty\n")


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.jsonl", "", "the file is empty"),
        ("a.jsonl", "\ufeff\n \n", "the file is empty"),
        ("set/a.jsonl", "", "every file is empty"),
        ("a.csv", "\n", "the file is empty"),
        ("a.jsonl", '{"text": "a"}\n{"text": }\n', "line 2, column 10 is not valid JSON"),
        ("a.jsonl", '{"body": "a"}', "no column 'text', only body"),
        ("a.jsonl", '{"text": 7}', "row 0 of 'text' is int"),
        ("a.jsonl", r'{"text": "\ud800"}', "half of a surrogate pair"),
        ("a.csv", "id,body\n1,text\n2,b\n", "no column 'text', only id, body"),
        ("a.csv", ",kind\n0,text\n1,image\n", "no column 'text', only '', kind"),
        ("a.csv", 'id,body\n1,"a;text;b"\n2,c\n', "no column 'text', only id, body"),
        ("a.csv", "body\na\ntext\nb\n", "no column 'text', only body"),
        ("a.csv", "id,text\n1;a\n2;b\n", "no row reaches the column"),
        ("a.csv", "Text,TEXT\na,b\n", "could be 'Text' or 'TEXT'"),
        ("a.csv", 'text\na\n"open\nb\n', "line 3 has a quote that is not closed"),
        ("a.csv", 'text\n"a" b\n', "line 2 has a quote that is not closed"),
        ("a.csv", "id,text\n1,a\n".encode("utf-16-le"), "--encoding"),
        ("a.xlsx", "", "must end in one of"),
        ("a.csv", zipped({"xl/workbook.xml": ""}), "a zip archive with no data file"),
        ("a.zip", zipped({"README.md": "Rows."}), "other than a README"),
        ("set/README.md", "Rows.", "other than a README"),
        ("set/LICENSE.txt", "Free.", "other than a README"),
        ("set/a.unknown", "a", "can be given without --dataset"),
        ("set/a.zip", "a", "a.zip: File is not a zip file"),
        ("set/dataset_dict.json", "{}", "not written by save_to_disk"),
        ("set/a.txt", lzma.compress(b"a")[:-9], "a.txt: Compressed file ended"),
        ("a.txt", gzip.compress(tarfile.TarInfo("a.txt").tobuf(), mtime=0), "is tar data"),
        ("a.jsonl", bz2.compress(lzma.compress(b'"a"')), "is xz data"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_cannot_be_read_is_named(verify, name, data, cause):
    write({name: data})
    code, _, errors = verify(name.partition("/")[0])
    assert (code, errors.count("\n")) == (2, 1)
    assert cause in errors
