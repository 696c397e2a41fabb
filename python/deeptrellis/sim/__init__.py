# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator behind `deeptrellis sim`. Private: only the command and the experiment files are public."""
