#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Builds the Debian packages of the last commit in one Debian 13 root, runs lintian, then installs and uses them in
# a second root that has nothing else.
# usage, as root with debootstrap installed: tools/check_deb.sh [build] [use]
# The packages end in dist/. The roots stay in BUILD_ROOT and CLEAN_ROOT.
set -euo pipefail
cd "$(dirname "$0")/.."
build_root=${BUILD_ROOT:-/var/tmp/debian-13}
clean_root=${CLEAN_ROOT:-/var/tmp/debian-13-clean}
export_apt='export DEBIAN_FRONTEND=noninteractive; apt-get update -qq'

build() {
    ROOT=$build_root tools/bare_root.sh 13 "$export_apt
        apt-get install -y -qq --no-install-recommends ccache git lintian
        apt-get build-dep -y -qq --no-install-recommends .
        rm -rf /src/deb; mkdir -p /src/deb/gr-deeptrellis
        git archive HEAD | tar -x -C /src/deb/gr-deeptrellis
        cd /src/deb/gr-deeptrellis
        CCACHE_DIR=/root/.cache/ccache DEB_BUILD_OPTIONS=noautodbgsym dpkg-buildpackage --no-sign \
            -J${CMAKE_BUILD_PARALLEL_LEVEL:-auto}
        lintian --allow-root --fail-on error ../*.changes"
    mkdir -p dist
    rm -f dist/*deeptrellis*.deb
    cp "$build_root"/src/deb/*.{deb,dsc,tar.*} dist/
}

use() {
    ROOT=$clean_root tools/bare_root.sh 13 true
    rm -f "$clean_root"/tmp/*.deb
    cp dist/*deeptrellis*.deb "$clean_root/tmp/"
    # shellcheck disable=SC2016
    ROOT=$clean_root tools/bare_root.sh 13 "$export_apt"'
        apt-get install -y -qq --no-install-recommends --reinstall /tmp/*.deb
        apt-get install -y -qq --no-install-recommends tshark
        cd "$(mktemp -d)"
        deeptrellis doctor 2>errors.txt | tee report.txt
        [[ ! -s errors.txt ]]
        grep -q "^ok *GRC.*the stock GRC finds them" report.txt
        deeptrellis ble-tx air.sigmf-meta --phy=1M,2M,S2,S8 --count=4 --snr=15
        HOME=$PWD deeptrellis ble-rx air.sigmf-meta --jsonl=- | python3 -m json.tool --json-lines >/dev/null
        for detector in model learned; do
            deeptrellis ble-rx air.sigmf-meta --detector=$detector --pcap=air.pcap
            [[ $(tshark -r air.pcap -Y btle | wc -l) == 4 ]]
        done
        grcc -o . /usr/share/gnuradio/examples/deeptrellis/ble_file_replay.grc
        grep -q deeptrellis.ble_receiver ble_file_replay.py
        # Wireshark starts no extcap for root. No network, since some of its own extcaps look for devices.
        unshare --net setpriv --reuid=nobody --regid=nogroup --clear-groups env HOME=/nonexistent \
            tshark -G plugins | grep "^deeptrellis.*extcap"
        echo "Debian packages: ok"'
}

(($#)) || set -- build use
for step in "$@"; do
    case $step in
    build | use) "$step" ;;
    *) echo "choose build or use, not $step" >&2 && exit 2 ;;
    esac
done
