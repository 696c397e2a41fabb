#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Installs the last commit with pip in a conda environment that holds only environment.yml, and uses it there.
# usage, with micromamba, mamba or conda on PATH: tools/check_conda.sh [COMMAND]
# A command, if given, then runs in that environment, in the source folder. The environment and the build stay in
# ROOT (/var/tmp/deeptrellis-conda), so a second run repeats only what changed.
set -euo pipefail
root=${ROOT:-/var/tmp/deeptrellis-conda}
mkdir -p "$root"
root=$(cd "$root" && pwd)
cd "$(dirname "$0")/.."

if ! conda=$(command -v micromamba || command -v mamba || command -v conda); then
    echo "tools/check_conda.sh needs micromamba, mamba or conda" >&2
    exit 2
fi

git init -q "$root/source"
git -C "$root/source" fetch -q "$PWD" HEAD
git -C "$root/source" -c advice.detachedHead=false checkout -qf FETCH_HEAD
cd "$root/source"

if ! cmp -s environment.yml "$root/env/environment.yml"; then
    rm -rf "$root/env" build-conda
    "$conda" env create --yes --quiet --prefix "$root/env" --file environment.yml
    cp environment.yml "$root/env/"
fi

inside() { env -u PYTHONPATH PYTHONNOUSERSITE=1 "$conda" run --prefix "$root/env" "$@"; }
# Without its dependencies, so that one which environment.yml lacks cannot hide.
inside python -m pip install --quiet --no-deps --config-settings=build-dir=build-conda .
inside python tools/check_install.py --installed
(($# == 0)) || inside bash -ec "$*"
