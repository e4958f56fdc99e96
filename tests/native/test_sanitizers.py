"""The C core under AddressSanitizer (with leak checks), UndefinedBehaviorSanitizer and
ThreadSanitizer. These tests need Linux and GCC's runtimes."""

import os
import platform
import sys

import pytest
from support import effort

from native import build
from native.build import program, run

pytestmark = [
    pytest.mark.exhaustive,
    pytest.mark.skipif("not build.has_sanitizers()", reason="the compiler has no sanitizers"),
]


@pytest.mark.parametrize(
    ("samples", "flags"),
    [(40, build.TINY), (15, []), (15, [*build.TINY, "-DCWBPE_PORTABLE"])],
    ids=["tiny thresholds", "as released", "portable"],
)
def test_edits_and_every_allocation_failure(tmp_path, samples, flags):
    output = run(program(tmp_path, "edits", samples, *flags, *build.ADDRESS, *build.FAULTY))
    assert int(output.split()[0]) > 100 * samples


def test_threads_do_not_race(tmp_path):
    # Older ThreadSanitizers cannot start under the address randomization of newer kernels.
    fixed_addresses = ["setarch", platform.machine(), "-R"]
    output = run(*fixed_addresses, program(tmp_path, "threads", 8, *build.TINY, *build.THREAD))
    assert output.splitlines()[0] == "8 samples"


@pytest.fixture(scope="module")
def sanitized_python(tmp_path_factory):
    """Runs Python on a package with sanitizers, tiny thresholds and an allocator that can fail."""
    folder = tmp_path_factory.mktemp("sanitized")
    build.build_package(folder, *build.TINY, *build.ADDRESS, *build.FAULTY)
    environment = build.preload(*map(build.runtime_library, ("libasan.so", "libstdc++.so.6"))) | {
        "PYTHONPATH": os.pathsep.join(map(str, (folder, build.HERE.parent, build.ROOT / "tools"))),
        "CWBPE_TEST_TOKENIZERS": "",  # Only GPT-2 and RoBERTa: more would be mostly loading.
        "CWBPE_TEST_RANKS": "",
        "CWBPE_TEST_TEMPLATES": "",
        "CWBPE_TEST_MORE_TEMPLATES": "",
        effort.VARIABLE: str(effort.BRIEF),
        "CWBPE_TEST_ROUNDS": "120",
        "CWBPE_TEST_SEED": "1000000",
    }

    def python(*arguments):
        return run(sys.executable, *arguments, env=environment, cwd=folder)

    assert python("-c", "import cwbpe_hf; print(cwbpe_hf.__file__)").startswith(str(folder))
    return python


def test_each_failed_allocation_is_a_memory_error(sanitized_python):
    assert int(sanitized_python("-m", "native.memory_errors").split()[0]) > 100


# Those that reach the most of the core, of the binding and of the drop-in's own C.
COMPARISONS = """engine engine_structure components regex look_around masks affixes charsmap
    random_pipelines tables mapped_models rank_tables lifetimes buffers signals whole_texts flat
    lists encodings truncation short_calls prefix_cache rendering echoed_histories"""
# These two count on the sizes of sessions as they are released.
LEFT_OUT = "not least_recently_used and not counts_as_a_use"


def test_the_comparisons_with_hugging_face(sanitized_python):
    files = [next(build.HERE.parent.glob(f"*/test_{name}.py")) for name in COMPARISONS.split()]
    files.append(f"{build.HERE.parent}/text/test_budgets.py::test_long_tails_on_random_tokenizers")
    options = ["-q", "-p", "no:cacheprovider", "-k", LEFT_OUT]
    assert " passed" in sanitized_python("-m", "pytest", *options, *files)
