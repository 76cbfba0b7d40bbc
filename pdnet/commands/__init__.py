"""A module per command, with its options and its function, and the Python API that exports them."""
