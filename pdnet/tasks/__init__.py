"""One folder per kind of task. Its task.py implements `pdnet.tasks.base.Task`, and is found by being there."""
