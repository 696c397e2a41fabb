# SPDX-License-Identifier: GPL-3.0-or-later
"""Speeds as ratios to a peer measured in the same run. Each module here with rows() is one benchmark."""
