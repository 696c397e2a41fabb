# SPDX-License-Identifier: GPL-3.0-or-later
"""Kinds of experiment, found by module name. Each module has:

Settings: a frozen dataclass whose fields are the keys that experiment files may set. Its __post_init__ raises
    ValueError for values that make no sense.
METRICS: the axis label of each metric, by name. The first is the one whose errors stop a point.
run_batch(settings, batch) -> {metric: Tally}: a second or so of work that depends only on its arguments.
"""
