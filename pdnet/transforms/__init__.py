"""From a pose sequence to the windows that a network sees."""
