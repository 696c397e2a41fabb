#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Cross-compiles for arm64, then runs the C++ tests and receives Bluetooth LE on emulated Raspberry Pi cores.
# usage, on Debian 13 or as `tools/bare_root.sh 13 tools/arm64.sh`: tools/arm64.sh
# The arm64 packages are only unpacked, into build-arm64/, so the system gains no foreign architecture.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build-arm64
sysroot=$work/sysroot
libraries=/usr/lib/aarch64-linux-gnu
./run install-packages ccache cmake g++-aarch64-linux-gnu make ninja-build pkgconf qemu-user

if [[ ! -f $sysroot/complete ]]; then
    echo "Unpacking GNU Radio for arm64"
    mkdir -p "$work"/apt/{lists,archives}/partial "$sysroot/usr/lib"
    ln -sfn usr/lib "$sysroot/lib"
    touch "$work/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
        -o Dir::State::lists="$work/apt/lists" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends gnuradio gnuradio-dev libfftw3-dev libgtest-dev \
        libhwy-dev libpython3-dev pybind11-dev python3-onnx python3-onnxruntime python3-rich python3-scipy
    for package in "$work"/apt/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$sysroot" --exclude=./usr/share/doc
    done
    rm -r "$work/apt"
    touch "$sysroot/complete"
fi

# BLAS and LAPACK get their usual names only when their packages are configured.
emulator=(qemu-aarch64 -L "$sysroot"
    -E "LD_LIBRARY_PATH=$sysroot$libraries:$sysroot$libraries/blas:$sysroot$libraries/lapack")
# A Pi 5's core. On a Pi 4's, Debian's ONNX Runtime meets an illegal instruction while it loads.
export QEMU_CPU=cortex-a76
cat >"$work/python" <<TEXT
#!/bin/bash
exec ${emulator[*]@Q} -E PYTHONHOME=${sysroot@Q}/usr -0 "\$0" ${sysroot@Q}/usr/bin/python3 "\$@"
TEXT
chmod +x "$work/python"

export PKG_CONFIG_SYSROOT_DIR=$sysroot PKG_CONFIG_LIBDIR=$sysroot$libraries/pkgconfig:$sysroot/usr/share/pkgconfig
[[ -f $work/build/build.ninja ]] || cmake -S . -B "$work/build" -G Ninja --log-level=WARNING -Wno-dev \
    -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_SYSROOT="$sysroot" \
    -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
    -DCMAKE_FIND_ROOT_PATH_MODE_{INCLUDE,LIBRARY,PACKAGE}=ONLY -DCMAKE_FIND_ROOT_PATH_MODE_PROGRAM=NEVER \
    -DCMAKE_CROSSCOMPILING_EMULATOR="$(IFS=';' && echo "${emulator[*]}")" -DPython_EXECUTABLE="$work/python" \
    -DPython_INCLUDE_DIR="$(echo "$sysroot"/usr/include/python3.*)" \
    -DCMAKE_INSTALL_PREFIX="$work/prefix" -DCMAKE_INSTALL_LIBDIR=lib -DDEEPTRELLIS_TESTS=ON -DDEEPTRELLIS_COMBINE=ON
cmake --build "$work/build" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" -- -k 0
rm -rf "$work/prefix"
cmake --install "$work/build" >/dev/null

QEMU_CPU=cortex-a72 "${emulator[@]}" "$work/build/tests/cpp/core_tests" --gtest_brief=1

cd "$work"
deeptrellis=prefix/bin/deeptrellis
$deeptrellis doctor | tee report.txt
grep -q '^ok *SIMD *NEON' report.txt
$deeptrellis ble-tx air.sigmf-meta --phy=1M,2M,S2,S8 --count=4 --snr=15
for choice in cortex-a72:model cortex-a76:learned; do
    QEMU_CPU=${choice%:*} detector=${choice#*:}
    phys=$($deeptrellis ble-rx air.sigmf-meta --detector=$detector --jsonl=- | grep -oP '"phy": ?"\K\w+' | xargs)
    echo "The $detector detector received $phys on a $QEMU_CPU"
    [[ $phys == "1M 2M S2 S8" ]]
done
echo "arm64: ok"
