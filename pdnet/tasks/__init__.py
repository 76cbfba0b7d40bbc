"""What is predicted: a module for each task."""
