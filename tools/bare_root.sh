#!/usr/bin/env bash
# Runs the README's two commands on the last commit in a bare Debian 12, so that no missing package can hide.
# usage, as root with debootstrap installed: tools/bare_root.sh NEW_FOLDER [MIRROR]
# Executable files named in PREPARE are run with the folder as their argument, to copy in local apt or pip settings.
set -euo pipefail
root=$(realpath -m "${1:?name a folder for the new root}")
cd "$(dirname "$0")/.."

[[ -x $root/bin/bash ]] || debootstrap --variant=minbase bookworm "$root" ${2:+"$2"}
for prepare in ${PREPARE:-}; do "$prepare" "$root"; done
mkdir -p "$root/src/gr-deeptrellis"
git archive HEAD | tar -x -C "$root/src/gr-deeptrellis"

# The mounts live in a namespace of their own, and end with it.
# shellcheck disable=SC2016
unshare --mount bash -ec '
    mount --bind "$0" "$0"
    mount --rbind /proc "$0/proc"
    mount --rbind /dev "$0/dev"
    chroot "$0" env -i HOME="$HOME" LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin \
        bash -ec "cd /src/gr-deeptrellis; ./run demo; ./run test"' "$root"
