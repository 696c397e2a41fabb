"""Python blocks and hierarchical blocks. Private: import them from the top of the package."""
