# Add any Lightning callback as +callbacks.NAME._target_=CLASS. pdnet's own early stopping and checkpoints always run.
{}
