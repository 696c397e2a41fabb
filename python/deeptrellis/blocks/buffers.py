# SPDX-License-Identifier: GPL-3.0-or-later
"""Large output buffers for Python blocks."""

from gnuradio import gr


def keep_large_buffer(block: gr.basic_block) -> None:
    """Call from start(), so that the block's minimum output buffer also holds when it runs again.

    GNU Radio records the size that it allocated as the block's maximum, and ignores the minimum of a block
    that has a maximum. A smaller maximum is the user's, and stays.
    """
    if block.max_output_buffer(0) >= block.min_output_buffer(0):
        block.set_max_output_buffer(0, -1)
