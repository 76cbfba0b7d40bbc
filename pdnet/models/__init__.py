"""What predicts: the base `Model`, its Lightning and scikit-learn families, and the networks and estimators in them.

Each NAME_model.py imports without torch and scikit-learn, since prediction from ONNX uses it too. Its torch modules
are in NAME_network.py, and what only `fit` needs is in NAME_training.py.
"""
