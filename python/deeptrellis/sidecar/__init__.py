# SPDX-License-Identifier: GPL-3.0-or-later
"""Retraining beside a running receiver: the client, the process that serves it, and what passes between."""
