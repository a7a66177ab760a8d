#!/bin/sh
# The image's `phosdia`: it makes the kernels that were compiled at build time usable.
set -eu

# Numba reuses code for exactly the same CPU only. Naming a level makes all CPUs with AVX2 the same to it.
if [ -z "${NUMBA_CPU_NAME+set}" ] && grep -qw avx2 /proc/cpuinfo; then
    export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
fi

# Numba ignores a cache that it cannot write to.
export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/numba"
if [ -d /opt/phosdia/kernels ]; then
    cp -R --update /opt/phosdia/kernels/. "$NUMBA_CACHE_DIR"
fi

exec /opt/phosdia/venv/bin/phosdia "$@"
