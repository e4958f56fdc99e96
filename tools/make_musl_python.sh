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

# musl-gcc is a wrapper around GCC, and so would send the build to glibc's headers.
cat >musl-cc <<'SH'
#!/bin/sh
case $1 in *-print-multiarch) echo x86_64-linux-musl ;; *) exec musl-gcc "$@" ;; esac
SH
chmod +x musl-cc
{
  CC=$work/musl-cc ./configure --prefix="$out" --disable-test-modules --without-ensurepip \
    --without-static-libpython OPT=-O0 &&
    make && make install COMPILEALL_OPTS=-xpy && "$out/bin/python3" -c 'import array, mmap, struct'
} >log 2>&1 || { tail -n 40 log; false; }
touch "$out/ready"
