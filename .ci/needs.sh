# What the checks of `.ci/run` need. `need NAME` runs `set_up_NAME`, once in a run.

caches=${XDG_CACHE_HOME:-$HOME/.cache}
# Zig builds a system's C library anew, for over a minute, whenever its own path changes.
build_tools=$caches/cwbpe-hf-build-tools-$(python3 -c 'import sys; print(sys.implementation.cache_tag)')

need() {
  local name
  for name; do
    if mkdir "$scratch/$name.begun" 2>/dev/null; then
      (trap 'echo $? >"$scratch/$name.status"' EXIT; cd "$root"; "set_up_$name")
    fi
    until [[ -s $scratch/$name.status ]]; do sleep 1; done
    if [[ $(<"$scratch/$name.status") != 0 ]]; then
      echo "Another check could not set up $name." >&2
      return 1
    fi
  done
}

# need_program PROGRAM PACKAGE...: as root on Debian, installs the packages if the program is missing.
need_program() {
  hash "$1" 2>/dev/null || install_packages "$@"
}

install_packages() {
  if [[ $(id -u) != 0 ]] || ! hash apt-get 2>/dev/null; then
    echo "This check needs $1. Install it, on Debian with: apt-get install ${*:2}" >&2
    return 1
  fi
  need package_lists
  DEBIAN_FRONTEND=noninteractive flock "$scratch/apt" apt-get install -y -qq --no-install-recommends \
    "${@:2}" >/dev/null
}

set_up_package_lists() { apt-get update -qq; }

need_micromamba() {
  hash micromamba 2>/dev/null || { echo "This check needs micromamba. Install it." >&2; return 1; }
}

# from_conda_forge FOLDER PACKAGE...
from_conda_forge() {
  need_micromamba
  micromamba create -q -y -p "$1" -c conda-forge --override-channels "${@:2}"
}

# Prints the requirements in one extra of pyproject.toml.
extra() {
  awk -v start="$1 = [" 'index($0, start) == 1 { on = 1 } on { print } on && /\]/ { exit }' \
    "$root/pyproject.toml" | grep -oE '"[^"]+"' | tr -d '"'
}

# environment FOLDER REQUIREMENT...: makes or updates a virtual environment.
environment() {
  [[ -x $1/bin/pip ]] || python3 -m venv "$1"
  "$1/bin/pip" install -q --disable-pip-version-check "${@:2}"
}

readme_command() { grep -m1 'bin/pytest$' "$root/README.md"; }

set_up_compiler() { need_program cc gcc libc6-dev; }

# The checks that build the core many times share their objects through ccache.
set_up_build_tools() {
  need compiler
  need_program ccache ccache
  environment "$build_tools" setuptools $(extra platforms)
}

set_up_clang() {
  clang -x c -fsanitize=fuzzer,address - -o "$scratch/probe" 2>/dev/null \
    <<<'int LLVMFuzzerTestOneInput(){return 0;}' ||
    install_packages "Clang with its sanitizers" clang libclang-rt-dev
}

# The README's .venv: its test command, without the tests.
set_up_package() {
  need compiler
  local command=$(readme_command)
  bash -c "${command% && *}"
}

# add_to_package EXTRA adds only the extra. To install the project again would replace its core.
add_to_package() {
  need package
  "$root/.venv/bin/pip" install -q --disable-pip-version-check $(extra "$1")
}

# Others' tokenizers, templates and ranks. tokenizers 1.0 is the oracle for the files that it saves.
set_up_real_data() {
  local name
  for name in tokenizers templates more-templates ranks clip; do
    folder=$(bash "tools/fetch/$name")
    printf 'export CWBPE_TEST_%s=%q\n' "$(tr a-z- A-Z_ <<<"$name")" "$folder"
  done >"$scratch/real-data.sh"
  python3 -m pip install -q --no-deps --target "$scratch/tokenizers-1" tokenizers==1.0.0
  printf 'export CWBPE_TEST_TOKENIZERS_1=%q\n' "$scratch/tokenizers-1" >>"$scratch/real-data.sh"
}

use_real_data() {
  need real_data
  source "$scratch/real-data.sh"
  # Maintainers keep more texts and pipelines beside the repository, which may not be published.
  if [[ -z ${CWBPE_TEST_TEXTS:-} && -f $root/../shared/pipelines.json ]]; then
    export CWBPE_TEST_TEXTS=$root/../shared
  fi
}

# The source archive, unpacked. It has no built core, so tests that run in it take an installed one.
set_up_source_archive() {
  need build_tools
  git ls-files -z --cached --others --exclude-standard | tar -c --null -T - -f "$scratch/tree.tar"
  mkdir "$scratch/tree" "$scratch/source" && tar -xf "$scratch/tree.tar" -C "$scratch/tree"
  "$build_tools/bin/python" -m build --sdist --outdir "$scratch/dist" "$scratch/tree" \
    >"$scratch/build.out" 2>&1 || { cat "$scratch/build.out"; false; }
  tar -xf "$scratch"/dist/*.tar.gz -C "$scratch/source" --strip-components 1
}

build_wheel() {
  need source_archive
  "$build_tools/bin/python" "$scratch/source/tools/build_wheel.py" "$@" --out "$scratch/dist"
}

set_up_linux_wheel() { build_wheel manylinux; }

# Windows cannot reach the Hub under wine, so it reads these from the cache.
set_up_hub_models() {
  need package
  .venv/bin/python - <<'PYTHON'
from huggingface_hub import hf_hub_download
from transformers import AutoTokenizer

for name in "openai-community/gpt2 FacebookAI/roberta-base HuggingFaceTB/SmolLM2-135M-Instruct".split():
    AutoTokenizer.from_pretrained(name)
hf_hub_download("google-t5/t5-small", "tokenizer.json")
PYTHON
}
