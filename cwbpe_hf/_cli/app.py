"""The commands of `cwbpe-hf` (verify, encode and inspect) and their options."""

import random
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Annotated

import typer

from .._core.errors import MismatchError
from .._core.version import VERSION
from .data import read_dataset
from .data.request import Request
from .inspecting import describe
from .sources import STDIN, display_name, file_size, load_tokenizer, read_text
from .terminal import BadInput, Progress, notice, quiet_on_closed_pipe, say
from .verifying import stream_and_compare

app = typer.Typer(
    help="Exact incremental BPE for Hugging Face tokenizers.",
    add_completion=False,
    pretty_exceptions_enable=False,
)

Model = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A name on the Hub, a model's folder or a tokenizer.json."
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(help="Such as cp1252. UTF-8, and UTF-16 with a byte-order mark, need none."),
]
SpecialTokens = Annotated[bool, typer.Option(help="Add the tokenizer's special tokens, like BOS.")]


def _show_version(asked: bool) -> None:
    if asked:
        with quiet_on_closed_pipe():
            say(f"cwbpe-hf {VERSION}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    pass


@app.command()
def verify(
    model: Model,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="Default: standard input.")
    ] = None,
    dataset: Annotated[
        str | None,
        typer.Option(help="A Hub name, a folder, or a JSON Lines, CSV, Parquet or text file."),
    ] = None,
    column: Annotated[str, typer.Option(help="The data set's column of text.")] = "text",
    split: Annotated[str | None, typer.Option(help="One split of the data set, not all.")] = None,
    config: Annotated[str | None, typer.Option(help="One configuration of the data set.")] = None,
    encoding: Encoding = None,
    special_tokens: SpecialTokens = True,
    seed: Annotated[int, typer.Option(help="Changes where the text is cut into chunks.")] = 0,
) -> None:
    """Append a text in random chunks, and check the ids against Hugging Face's."""
    if dataset == "":
        raise BadInput("--dataset is empty")
    if config is not None and dataset is None:
        raise BadInput("--config needs --dataset")
    if (column, split) != ("text", None) and dataset is None:
        notice("--column and --split have no effect without --dataset")
    tokenizer, request = load_tokenizer(model), Request(column, split, config, encoding)
    inputs = files or ([] if dataset else [STDIN])

    def documents() -> Iterator[tuple[str, Iterable[str], int | None]]:
        for file in inputs:
            yield display_name(file), read_text(file, encoding), file_size(file)
        for row, text in enumerate(read_dataset(dataset, request) if dataset else ()):
            yield f"{dataset}, row {row}", [text], None

    rng = random.Random(seed)
    texts = num_bytes = comparisons = 0
    try:
        with Progress() as progress:
            for name, parts, size in documents():
                session = tokenizer.session(add_special_tokens=special_tokens)
                report = partial(progress.show, name, total=size)
                comparisons += stream_and_compare(session, parts, rng, report)
                texts += 1
                num_bytes += session.num_bytes
    except MismatchError as error:
        for line in f"mismatch in {name}: {error}".splitlines():
            say(line)
        raise typer.Exit(1) from None
    if not num_bytes:
        sources = [*map(display_name, inputs)]
        sources += [f"the column {column!r} of {dataset}"] * bool(dataset)
        raise BadInput(f"nothing was verified: there is no text in {' or '.join(sources)}")
    with quiet_on_closed_pipe():
        say(f"equal to Hugging Face: {texts:,} texts, {num_bytes:,} bytes, {comparisons:,} checks")


@app.command()
def encode(
    model: Model,
    file: Annotated[str, typer.Argument(metavar="[FILE]", help="Default: standard input.")] = STDIN,
    count: Annotated[bool, typer.Option("--count", help="Print only the number of ids.")] = False,
    encoding: Encoding = None,
    special_tokens: SpecialTokens = True,
) -> None:
    """Print the ids, one a line, as soon as no later text can change them."""
    session = load_tokenizer(model).session(add_special_tokens=special_tokens)
    printed, size = 0, file_size(file)

    def print_up_to(end: int) -> None:
        nonlocal printed
        if end > printed:
            print("\n".join(map(str, session[printed:end])), flush=True)
            printed = end

    with quiet_on_closed_pipe():
        with Progress(enabled=count or not sys.stdout.isatty()) as progress:
            for text in read_text(file, encoding):
                session.append(text)
                print_up_to(0 if count else session.num_stable)
                progress.show(display_name(file), session.num_bytes, size)
        if count:
            say(str(len(session)))
        else:
            print_up_to(len(session))


@app.command()
def inspect(model: Model) -> None:
    """Show a tokenizer's components, whether it is supported, its tables and its chat format."""
    lines = describe(model)
    with quiet_on_closed_pipe():
        for label, value in lines:
            say(f"{label + ':':<15} {value}")
