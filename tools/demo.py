# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes a recording of all four PHYs in demo/, receives it, and checks the packets against those sent."""

import json
import os
import subprocess
import sys
from pathlib import Path

from gnuradio.deeptrellis.ble.scene.demo import write_demo


def main() -> int:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "demo")
    folder.mkdir(exist_ok=True)
    recording, listing, capture = (folder / f"demo.{kind}" for kind in ("sigmf-meta", "jsonl", "pcap"))
    sent = write_demo(str(recording))
    below_noise = sum(packet["snr_db"] < 0 for packet in sent)
    print(f"Made {recording}: {len(sent)} packets on all four PHYs, {below_noise} of them below the noise.\n")

    program = os.path.relpath(Path(sys.executable).with_name("deeptrellis"))
    command = [program, "ble-rx", str(recording), "--jsonl", str(listing), "--pcap", str(capture)]
    print("$", *command, flush=True)
    if status := subprocess.run(command).returncode:
        return status

    received = {json.loads(line)["pdu"] for line in listing.read_text().splitlines()}
    found = sum(packet["pdu"] in received for packet in sent)
    print(f"\n{found} of the {len(sent)} packets came back byte for byte. To see them: wireshark {capture}")
    return 0 if found == len(sent) else 1


if __name__ == "__main__":
    sys.exit(main())
