# SPDX-License-Identifier: GPL-3.0-or-later
"""Trellises, their searches and model-based costs. Private: the public names are at the top level."""
