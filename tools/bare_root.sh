#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Runs a command on the last commit in a bare Debian, so that no missing package can hide.
# usage, as root with debootstrap installed: tools/bare_root.sh 12|13 [COMMAND]
# The command is `./run demo && ./run test` unless given. The root stays in ROOT (/var/tmp/debian-RELEASE), so a
# second run repeats only what changed. MIRROR names a Debian mirror. Executable files named in PREPARE are run
# with the root as their argument, to copy in local apt or pip settings.
set -euo pipefail
case ${1:-} in
12 | bookworm) number=12 suite=bookworm ;;
13 | trixie) number=13 suite=trixie ;;
*) echo "usage: tools/bare_root.sh 12|13 [COMMAND]" >&2 && exit 2 ;;
esac
root=$(realpath -m "${ROOT:-/var/tmp/debian-$number}")
command=${*:2}
cd "$(dirname "$0")/.."

if [[ ! -x $root/bin/bash || -d $root/debootstrap ]]; then
    debootstrap --variant=minbase "$suite" "$root" ${MIRROR:+"$MIRROR"}
    # Packages must start no services here.
    install -m 755 <(printf '#!/bin/sh\nexit 101\n') "$root/usr/sbin/policy-rc.d"
fi
for prepare in ${PREPARE:-}; do "$prepare" "$root"; done

source=$root/src/gr-deeptrellis
git init -q "$source"
git -C "$source" fetch -q "$PWD" HEAD
git -C "$source" -c advice.detachedHead=false checkout -qf FETCH_HEAD
shared=$(realpath -m ../shared)

# The mounts live in a namespace of their own, and end with it.
# shellcheck disable=SC2016
unshare --mount bash -ec '
    mount --bind "$0" "$0"
    mount --rbind /proc "$0/proc"
    mount --rbind /dev "$0/dev"
    mount --rbind /sys "$0/sys" # ONNX Runtime on arm64 reads the list of processors there.
    [[ ! -d $2 ]] || mount --mkdir --bind -o ro "$2" "$0/src/shared"
    exec chroot "$0" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin bash -ec "cd /src/gr-deeptrellis; $1"
' "$root" "${command:-./run demo && ./run test}" "$shared"
