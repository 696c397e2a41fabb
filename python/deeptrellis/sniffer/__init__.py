# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the Bluetooth LE receiver for `ble-rx`: inputs, outputs and diagnosis. Private."""
