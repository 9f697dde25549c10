"""New series, successors and end dates."""
