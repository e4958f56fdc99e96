# The checks of `.ci/run`. Each function `check_NAME` is one.

# The longest come first, so that all cores have work until the end. `exhaustive` covers `tests` and
# `real`.
landing_checks="exhaustive windows sanitizers lowest_versions free_threaded sglang vllm
  other_platforms fuzzers python_3_10 python_3_14 musllinux manylinux c_warnings trl lint workflows"

# The tests that other checks run, since they need a server or TRL.
elsewhere="not the_real_front_end and not the_real_server and not test_trl and not the_real_encoders"

new_folder() { mktemp -d "$scratch/XXXXXX"; }

# readme_tests OPTIONS: the README's test command. Setting up the package runs its first parts.
readme_tests() {
  local command=$(readme_command)
  need package
  PYTEST_ADDOPTS="-q --durations 20 --basetemp $(new_folder) $1" bash -c "${command##* && }"
}

# ruff, mypy and clang-format. Needs only Python.
check_lint() {
  local bin=$caches/cwbpe-hf-lint/bin
  environment "$caches/cwbpe-hf-lint" $(extra lint)
  "$bin/ruff" check .
  "$bin/ruff" format --check .
  "$bin/mypy"
  find csrc tests -name '*.[ch]' -print0 | xargs -0 "$bin/clang-format" --dry-run --Werror
}

# The README's tests. Needs a C compiler.
check_tests() { readme_tests ""; }

# The same, also on real tokenizers, templates and ranks. Needs npm too.
check_real() {
  use_real_data
  readme_tests "-k '$elsewhere'"
}

# The same, with the slow cases.
check_exhaustive() {
  use_real_data
  export CWBPE_TEST_DIVISOR=${CWBPE_TEST_DIVISOR:-4}
  # The slow cases take and free gigabytes. Huge pages, and keeping what is freed, spare page faults.
  local malloc=glibc.malloc
  export GLIBC_TUNABLES=$malloc.hugetlb=1:$malloc.top_pad=0x1000000
  GLIBC_TUNABLES+=:$malloc.mmap_threshold=0x10000000:$malloc.trim_threshold=0x20000000
  readme_tests "--exhaustive --ignore tests/native -k '$elsewhere' ${CWBPE_TEST_TEXTS:+--no-skips}"
}

must_run() {
  need package
  "$root/.venv/bin/pytest" -q -p no:cacheprovider --basetemp "$(new_folder)" --no-skips \
    --durations 5 "$@"
}

# The C under sanitizers, and with each allocation failing. Needs Linux and GCC.
check_sanitizers() {
  need_program ccache ccache
  must_run --exhaustive tests/native/test_sanitizers.py
}

# The C on ARM under qemu, and compiled for macOS.
check_other_platforms() {
  need_program aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu libc6-dev-arm64-cross
  need_program qemu-aarch64 qemu-user
  add_to_package platforms
  must_run --exhaustive tests/native --ignore tests/native/test_sanitizers.py
}

# A thousand runs of each fuzzer. Needs Clang.
check_fuzzers() {
  need clang
  add_to_package fuzz
  cd tests && ../.venv/bin/python -m fuzz edits regex loader files --runs 1000 --seed 1
}

# The C, compiled by GCC and Clang with all warnings as errors.
check_c_warnings() {
  need compiler clang
  headers=$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')
  for compiler in cc clang; do
    objects=$(new_folder)
    for file in $(find csrc -name '*.c'); do
      "$compiler" -std=c11 -O2 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror -Icsrc \
        -isystem "$headers" -fPIC -c "$file" -o "$objects/${file//\//-}.o"
    done
    "$compiler" -shared "$objects"/*.o -o "$objects/core.so"
  done
}

# GitHub's workflows: their syntax, and which wheels a release would build. Needs micromamba.
check_workflows() {
  from_conda_forge "$scratch/actionlint" actionlint
  "$scratch/actionlint/bin/actionlint" .github/workflows/*.yml
  environment "$scratch/cibuildwheel" "$(grep -o 'cibuildwheel==[0-9.]*' .github/workflows/release.yml)"
  for platform in linux macos; do
    versions=$("$scratch/cibuildwheel/bin/cibuildwheel" --print-build-identifiers --platform $platform |
      cut -d- -f1 | sort -u | xargs)
    echo "$platform: $versions"
    [[ $versions == "cp310 cp311 cp312 cp313 cp314 cp314t cp315" ]]
  done
}

# Runs on other versions leave out the real data, and most random rounds and cases.
brief_tests() {
  cd "$scratch/source"
  "$1" -m pytest -q -rfE --brief -p no:cacheprovider --basetemp "$(new_folder)" "${@:2}"
}

# With tests/text, these are the tests that a system or Python's C interface affects most.
near_the_core="tests/engine tests/files tests/threads"

# on_python NAME PACKAGES TEST...: builds from source and tests, on a Python of conda-forge's.
on_python() {
  local python=$scratch/python-$1/bin/python
  from_conda_forge "$scratch/python-$1" pip $2
  need source_archive
  # Only a release candidate of safetensors has a free-threaded wheel, and its source needs Rust.
  "$python" -m pip install -q --root-user-action ignore --only-binary safetensors \
    "$scratch"/dist/*.tar.gz -r tests/brief-requirements.txt
  brief_tests "$python" "${@:3}"
}

# The brief tests on Python 3.10. Needs micromamba, as the next two do.
check_python_3_10() { on_python 3.10 python=3.10; }

# The brief tests near the core, on Python 3.14 with the GIL.
check_python_3_14() { on_python 3.14 "python=3.14 python-gil" tests/text $near_the_core; }

# The brief tests on free-threaded Python 3.14.
check_free_threaded() {
  export CWBPE_TEST_STRESS_SECONDS=10
  on_python 3.14t "python=3.14 python-freethreading" --ignore tests/compile
}

# The brief tests on the lowest versions that pyproject.toml allows.
check_lowest_versions() {
  need source_archive
  sed -nE 's/^(requires|datasets|tiktoken) = \[|^    "/"/p' pyproject.toml | grep -oE '[a-z0-9]+>=[0-9.]+' |
    sed 's/>=/==/' | sort -u | tee "$scratch/lowest.txt"
  environment "$scratch/lowest" -r "$scratch/lowest.txt"
  environment "$scratch/lowest" --no-build-isolation -c "$scratch/lowest.txt" \
    "$(echo "$scratch"/dist/*.tar.gz)[test]"
  brief_tests "$scratch/lowest/bin/python"
}

# The wheel for Linux runs an example, and auditwheel agrees with its tag.
check_manylinux() {
  need linux_wheel
  "$build_tools/bin/auditwheel" show "$scratch"/dist/*manylinux*.whl | tr '\n' ' ' |
    grep -E 'following +platform +tag: +"manylinux_2_(5|12|17)_'
  environment "$scratch/fresh" "$scratch"/dist/*manylinux*.whl
  cd "$scratch" && fresh/bin/python source/examples/stream_bytes.py
}

# The wheel for musl, on a CPython that is built for it. Needs Debian 12.
check_musllinux() {
  need_program musl-gcc musl-tools
  home=$(bash tools/fetch/musl-python)
  build_wheel musllinux --python "$home"
  "$build_tools/bin/pip" install -q --platform musllinux_1_2_x86_64 --python-version 3.11 \
    --only-binary :all: --no-deps --target "$scratch/musl" "$scratch"/dist/*musllinux*.whl cffi "tokenizers<1"
  cd "$scratch/source/tests"
  PYTHONPATH=$scratch/musl "$home/bin/python3" -m native.without_pytest
}

# The brief tests near the core, on the wheel for Windows. Needs wine, mingw and micromamba.
check_windows() {
  local gpt2=openai-community/gpt2
  need_micromamba
  need_program wine wine wine64
  need_program x86_64-w64-mingw32-gcc-posix gcc-mingw-w64-x86-64-posix
  home=$(bash tools/fetch/windows)
  build_wheel windows --python "$home/win"
  "$build_tools/bin/pip" install -q --platform win_amd64 --python-version 3.12 --only-binary :all: \
    --target "$scratch/windows" "$scratch"/dist/*win_amd64.whl -r tests/brief-requirements.txt tzdata
  need hub_models
  export PYTHONPATH=Z:$scratch/windows HF_HUB_OFFLINE=1 HF_HOME=Z:${HF_HOME:-$caches/huggingface}
  cd "$scratch"
  "$home/python" source/examples/stream_bytes.py | grep -F "[15496, 995, 12520, 234, 235]"
  "$home/python" -m cwbpe_hf verify $gpt2 source/README.md | grep "equal to Hugging Face"
  # Wine's heap grows ten times slower as a process loads and frees vocabularies. So the tests that
  # allocate most start in new processes.
  brief_tests "$home/python" tests/stages
  brief_tests "$home/python" tests/text
  brief_tests "$home/python" tests/cli $near_the_core
}

install_linux_wheel() {
  need linux_wheel
  "$1/bin/pip" install -q --no-deps --force-reinstall "$scratch"/dist/*manylinux*.whl
}

# vLLM's real front end, with and without the plugin. Needs Linux and npm.
check_vllm() {
  use_real_data
  CWBPE_TEST_VLLM=$(bash tools/fetch/vllm)
  export CWBPE_TEST_VLLM
  install_linux_wheel "$CWBPE_TEST_VLLM"
  "$CWBPE_TEST_VLLM/bin/pip" install -q cffi
  must_run tests/servers/test_vllm.py tests/chat/test_formats_in_code.py \
    -k 'the_real_front_end or the_real_encoders'
}

# SGLang's real server, stock and with the plugin. Needs Linux, npm and user namespaces.
check_sglang() {
  need_program ip iproute2
  use_real_data
  export CWBPE_TEST_SGLANG=$caches/cwbpe-hf-sglang
  python3 tools/make_sglang_environment.py "$CWBPE_TEST_SGLANG"
  install_linux_wheel "$CWBPE_TEST_SGLANG"
  must_run tests/servers/test_sglang.py -k the_real_server
}

# The example that trains with TRL.
check_trl() {
  add_to_package trl
  must_run --exhaustive tests/chat/test_grpo.py
}
