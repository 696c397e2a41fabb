# SPDX-License-Identifier: GPL-3.0-or-later
"""Large output buffers for Python blocks."""

from gnuradio import gr


def keep_large_buffer(block: gr.basic_block, outputs: int = 1) -> None:
    """Call from start(), so that the block's minimum output buffer also holds when it runs again.

    GNU Radio records the size that it allocated as the block's maximum, and ignores the minimum of a block
    that has a maximum. A smaller maximum is the user's, and stays.
    """
    for port in range(outputs):
        if block.max_output_buffer(port) >= block.min_output_buffer(port):
            block.set_max_output_buffer(port, -1)
