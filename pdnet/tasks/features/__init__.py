"""Classes, learnt by a classical model from named features."""
