# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs ble-rx live on the test driver, in the simulated office, and reports overflows, memory and latency.

usage: unshare -rn .venv/bin/python tools/live_soak.py [SECONDS [FLAG_OF_BLE_RX ...]]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio.deeptrellis.ble.scene import office
from gnuradio.deeptrellis.io.samples import FORMATS

RATE, CENTRE, LOOP_SECONDS = office.SAMP_RATE, office.FREQ, 2.0
DRIVER = Path(__file__).resolve().parents[1] / "tests/sniffer/replay_driver.cc"


def write_traffic(path: Path) -> int:
    """Returns how many advertisements were sent. Some of them collide, or lie under Wi-Fi."""
    scene = office.Office(seed=0)
    bursts = list(scene.bursts(LOOP_SECONDS))
    scene.write(str(path), FORMATS["cs8"], bursts, LOOP_SECONDS)
    return sum(burst.truth.get("access_address") == "8e89bed6" for burst in bursts)


def megabytes(pid: int) -> float:
    """Of a process and its children, counting what they share once."""
    try:
        own = re.findall(r"^Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.MULTILINE)
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0.0
    return sum(map(int, own)) / 1e3 + sum(megabytes(int(child)) for child in children)


def stolen_seconds() -> float:
    """For which a virtual machine's host has withheld its cores."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main(duration: str = "600", *flags: str) -> int:
    seconds = float(duration)
    with tempfile.TemporaryDirectory() as folder:
        recording, log = Path(folder, "air.cs8"), Path(folder, "driver.log")
        compiler = ["c++", "-std=c++17", "-O3", "-shared", "-fPIC"]
        subprocess.run([*compiler, str(DRIVER), "-o", f"{folder}/libreplay.so", "-lSoapySDR"], check=True)
        sent = write_traffic(recording) * seconds / LOOP_SECONDS
        command = [str(Path(sys.executable).with_name("deeptrellis")), "ble-rx", "--radio=soapy", "--quiet"]
        command += [f"--args=driver=replay,file={recording},format=cs8,log={log}", f"--samp-rate={RATE}"]
        command += [f"--freq={CENTRE}", f"--duration={seconds}", "--jsonl=-", f"--pcap={folder}/out.pcap"]
        command += flags
        environment = os.environ | {"SOAPY_SDR_PLUGIN_PATH": folder}
        delays: list[float] = []
        memory: list[float] = []
        cpu_before, stolen_before = sum(os.times()[2:4]), stolen_seconds()
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as process:
            assert process.stdout and process.stderr
            for line in process.stdout:
                packet = json.loads(line)
                delays.append(time.monotonic() - packet["time"] - packet["duration"])
                if 2 * len(memory) + 2 < packet["time"] < seconds - 0.5:
                    memory.append(megabytes(process.pid))
            summary = process.stderr.read().decode()
        print(summary)
        if process.returncode or not memory:
            return process.returncode or 1
        started = float(re.findall(r"started (\S+)", log.read_text())[0])
    median, slow, worst = 1e3 * (np.percentile(delays, [50, 99, 100]) - started)
    print(f"packets  {len(delays):,} of about {sent:,.0f} advertisements")
    print(f"latency  median {median:.1f} ms, 99 % within {slow:.1f} ms (target 50), worst {worst:.1f} ms")
    print(
        f"memory   first {memory[0]:.0f} MB, last {memory[-1]:.0f} MB, most {max(memory):.0f} MB (target 500)"
    )
    print(f"load     {(sum(os.times()[2:4]) - cpu_before) / seconds:.2f} cores, the test driver included")
    print(
        f"stolen   {(stolen_seconds() - stolen_before) / seconds:.2f} cores, by the host of a virtual machine"
    )
    return 0 if slow <= 50 and max(memory) < 500 and "\n0 overflows" in summary else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
