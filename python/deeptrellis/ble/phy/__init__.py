# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth LE physical layer: channels, checks and the transmitter."""
