# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios as sources of dated samples, each driver in a process of its own. Private."""
