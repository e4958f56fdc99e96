"""Builds the core with sanitizers: into the programs of this folder, or into the package."""

import json
import os
import random
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from array import array
from pathlib import Path

from support.common_patterns import common_definition
from support.random_tokenizers import (
    FRAGMENTS,
    affixed_definition,
    random_definition,
    shortcut_definition,
)

import cwbpe_hf
from cwbpe_hf._compile.fields import parse
from cwbpe_hf._compile.specs import compile_specs

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
BINDING = sorted(ROOT.glob("csrc/python/*.c"))
CC = os.environ.get("CC", "cc")
CCACHE = ["ccache"] if shutil.which("ccache") else []
ADDRESS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
THREAD = ["-fsanitize=thread"]
TINY = ["-DCWBPE_TINY"]
_ALLOCATORS = ("malloc", "calloc", "realloc", "free", "mmap", "mremap", "munmap")
_ALLOCATORS += ("system_allocate_aligned", "system_free_aligned")
FAULTY = [HERE / "faulty_memory.c", *(f"-Wl,--wrap={name}" for name in _ALLOCATORS)]


def compile_core(output, *arguments, compiler=CC):
    """`arguments` are flags and more sources. Each source is compiled by itself, so that ccache, if
    it is installed, reuses the objects that other builds have made of the same code."""
    arguments = [*sorted(set(ROOT.glob("csrc/**/*.c")) - set(BINDING)), *arguments]
    sources = [argument for argument in arguments if isinstance(argument, Path)]
    flags = ["-std=c11", "-O1", "-g1", "-fPIC", "-pthread", f"-I{ROOT / 'csrc'}", f"-I{HERE}"]
    flags += [argument for argument in arguments if isinstance(argument, str)]
    compiling = [flag for flag in flags if not flag.startswith(("-Wl,", "-shared"))]
    with tempfile.TemporaryDirectory() as scratch:
        objects = [Path(scratch, f"{index}.o") for index in range(len(sources))]
        for source, made in zip(sources, objects, strict=True):
            subprocess.run(
                [*CCACHE, compiler, *compiling, "-c", source, "-o", made], check=True, cwd=ROOT
            )
        subprocess.run([compiler, *objects, *flags, "-o", output], check=True)
    return output


def _initializer(value, arrays):
    """A spec as C. Each distinct array is written once, into `arrays`."""
    if isinstance(value, dict):
        return "{" + ",".join(f".{k}={_initializer(v, arrays)}" for k, v in value.items()) + "}"
    if isinstance(value, int):
        return f"{int(value)}u"
    if not value:
        return "{0}"
    kind = {list: "cwbpe_stage_spec", bytes: "uint8_t", array: "uint32_t"}[type(value)]
    items = ",".join(_initializer(item, arrays) for item in value)
    return f"{{{arrays.setdefault((kind, items), f'array{len(arrays)}')},{len(value)}}}"


def write_samples(path, count):
    """Writes random tokenizers, compiled by the package, as the C that samples.h declares."""
    rng, arrays, samples = random.Random(0), {}, []
    definers = [random_definition, common_definition, affixed_definition, shortcut_definition]
    while len(samples) < count:
        define = definers[len(samples) % len(definers)]
        try:
            definition = json.dumps(define(rng))
            cwbpe_hf.IncrementalTokenizer.from_str(definition)  # Some are refused only by the core.
            model, tokenizer, _ = compile_specs(parse(definition.encode()))
        except cwbpe_hf.UnsupportedTokenizerError:
            continue
        for stage in tokenizer["stages"] * (len(samples) % 3 == 2):  # with the rules of format 2.0
            for kind, rule in (("added", "searches_anew"), ("replace", "first_by_position")):
                stage.get(kind, {})[rule] = True
        samples.append(_initializer({"model": model | {"seed": 1}, "tokenizer": tokenizer}, arrays))
    fragments = [_initializer(fragment.encode(), arrays) for fragment in FRAGMENTS]
    lines = [
        f"static const {kind} {name}[] = {{{items}}};" for (kind, items), name in arrays.items()
    ]
    lines += [
        f"const sample SAMPLES[] = {{{','.join(samples)}}};",
        f"const cwbpe_bytes FRAGMENTS[] = {{{','.join(fragments)}}};",
        f"const size_t SAMPLE_COUNT = {count}, FRAGMENT_COUNT = {len(fragments)};",
    ]
    path.write_text("\n".join(['#include "samples.h"', *lines, ""]))
    return path


def program(folder, name, samples, *flags, compiler=CC):
    sources = [HERE / f"{name}.c", HERE / "script.c", write_samples(folder / "samples.c", samples)]
    return compile_core(folder / name, *sources, *flags, compiler=compiler)


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-6000:]
    return result.stdout


def build_package(folder, *arguments, compiler=CC):
    """Puts a copy of the package, with its own build of the core, into `folder`."""
    package = folder / "cwbpe_hf"
    ignore = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(Path(cwbpe_hf.__file__).parent, package, ignore=ignore, dirs_exist_ok=True)
    emit = "import sys, csrc.build_extension as build; build.builder.emit_c_code(sys.argv[1])"
    subprocess.run([sys.executable, "-c", emit, folder / "glue.c"], cwd=ROOT, check=True)
    flags = ["-shared", f"-I{sysconfig.get_path('include')}"]
    flags += [folder / "glue.c", *BINDING]
    return compile_core(package / "_core/native.so", *flags, *arguments, compiler=compiler)


def preload(*libraries):
    """The environment in which Python can load a sanitized package. Python itself leaks, and its
    own allocator would hide the bounds and the lives of objects."""
    return os.environ | {
        "LD_PRELOAD": " ".join(map(str, libraries)),
        "PYTHONMALLOC": "malloc",
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1:malloc_context_size=2"
        ":quarantine_size_mb=32",
    }


def runtime_library(name, compiler=CC):
    command = [compiler, f"-print-file-name={name}"]
    return Path(subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip())


def has_sanitizers():
    return sys.platform == "linux" and runtime_library("libasan.so").is_absolute()
