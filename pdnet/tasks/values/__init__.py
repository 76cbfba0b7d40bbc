"""Regression: a number for each recording, such as a clinical total."""
