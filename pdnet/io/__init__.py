"""Readers and writers. Nothing here runs code from a file."""

from pdnet.io.npz import read_keypoints, write_keypoints

__all__ = ["read_keypoints", "write_keypoints"]
