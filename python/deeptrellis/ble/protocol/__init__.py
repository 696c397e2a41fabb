# SPDX-License-Identifier: GPL-3.0-or-later
"""What Bluetooth LE packets mean: the parser, its filters and pcap."""
