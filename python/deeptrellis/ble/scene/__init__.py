# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated Bluetooth LE air, for recordings, experiments and tests."""
