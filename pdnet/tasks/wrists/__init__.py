"""Classes from sensors at both wrists, by a network."""
