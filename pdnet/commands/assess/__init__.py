"""`pdnet assess`: from a clinic's manifest to a table of visits, and a page for each person."""
