# SPDX-License-Identifier: GPL-3.0-or-later
"""The learned stage of the Bluetooth LE receiver, and its training."""
