#!/usr/bin/env bash
# Builds a plain CPython 3.11 against musl in FOLDER, from Debian's source, unless it is there.
# No registry that CI uses has one ready. It needs Debian 12, with musl-tools.
set -euo pipefail
out=$1
[[ ! -e $out/ready ]] || exit 0
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir -p lists/partial
sed 's/^Types: deb$/Types: deb-src/' /etc/apt/sources.list.d/debian.sources >debian.sources
apt=(apt-get -qq -o Dir::Etc::SourceList=/dev/null -o Dir::Etc::SourceParts="$work")
apt+=(-o Dir::State::Lists="$work/lists" -o Dir::Cache="$work" -o APT::Sandbox::User="$(id -un)")
"${apt[@]}" update
curl -fsSL "$("${apt[@]}" source --print-uris python3.11 | grep -m1 'orig\.tar\.gz ' | cut -d"'" -f2)" |
  tar -xz --strip-components 1

# musl-gcc is a wrapper around GCC, and so reports glibc's name for the platform.
sed -i 's/MULTIARCH=$($CC --print-multiarch 2>\/dev\/null)/MULTIARCH=""/' configure
{
  CC=musl-gcc ./configure --prefix="$out" --disable-test-modules --without-ensurepip \
    --without-static-libpython OPT=-O0
  make
  make install COMPILEALL_OPTS=-xpy
} >log 2>&1 || { tail -n 40 log; false; }
touch "$out/ready"
