"""The one place that knows what earlier releases stored. Each format is upgraded to the next as it is opened.

Nothing here changes a user's files. tests/stored/ holds a small example of each released format.
"""
