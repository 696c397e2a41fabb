"""The public names of each area."""
