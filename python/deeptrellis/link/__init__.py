# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of a linear modulation, from raw IQ to symbols: synchronisation, equalisation and detection."""
