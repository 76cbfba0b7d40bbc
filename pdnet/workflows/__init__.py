"""What the commands and the Python API do. Each takes a plain configuration, and prints nothing."""
