"""What must be set before the libraries load."""

import os


def prepare_process(*, silent: bool) -> None:
    # GNU Radio would log among our packets, and idle threads spin.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "off" if silent else "warn")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
