# SPDX-License-Identifier: GPL-3.0-or-later
"""Python blocks and hierarchical blocks. Private: import them from the top of the package."""
