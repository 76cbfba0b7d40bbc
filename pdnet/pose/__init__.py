"""Pose estimation from video, camera models and triangulation."""
