#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# usage, after ./run setup: tools/sanitize.sh [address] [thread]
set -euo pipefail
cd "$(dirname "$0")/.."
python=$PWD/.venv/bin/python

# build NAME SANITIZERS [CMAKE_OPTION...]
build() {
    cmake -S . -B "build-$1" -G Ninja --log-level=WARNING -Wno-dev -DDEEPTRELLIS_TESTS=ON \
        -DCMAKE_CXX_FLAGS_RELEASE=-O1 -DDEEPTRELLIS_SANITIZE="$2" "${@:3}"
    cmake --build "build-$1" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
}

address() {
    build address address,undefined -DDEEPTRELLIS_PYTHON=OFF
    build-address/tests/cpp/core_tests --gtest_brief=1
}

# The model swap under a running scheduler, and the receiver's worker threads.
thread() {
    local prefix=$PWD/build-thread/prefix
    build thread thread -DPython_EXECUTABLE="$python" -DCMAKE_INSTALL_PREFIX="$prefix" -DGR_PYTHON_DIR=python
    cmake --install build-thread >/dev/null
    # GNU Radio and Python are not instrumented, so TSan cannot judge what happens inside them.
    export TSAN_OPTIONS="halt_on_error=1 ignore_noninstrumented_modules=1 suppressions=$PWD/tools/tsan.supp"
    # TSan cannot place its shadow memory under the widest address randomisation.
    setarch -R build-thread/tests/cpp/core_tests --gtest_brief=1 --gtest_filter='Receiver.*'
    setarch -R env LD_PRELOAD="$(c++ -print-file-name=libtsan.so)" PYTHONPATH="$prefix/python" \
        "$python" -m pytest -q -s tests/learn/test_blocks.py tests/ble/test_blocks.py -k 'swap or threads or order'
}

(($#)) || set -- address thread
for name in "$@"; do
    case $name in
    address | thread) "$name" ;;
    *) echo "choose address or thread, not $name" >&2 && exit 2 ;;
    esac
done
