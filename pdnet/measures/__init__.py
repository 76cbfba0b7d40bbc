"""Clinical measures with units, computed by signal processing and without learning."""
