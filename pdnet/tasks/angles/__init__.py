"""The angle of a turn."""
