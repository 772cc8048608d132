"""`dmc paper`: the five experiments, the claims that they test, and their report."""
