"""From a user's formulas to a compiled drift and local energy."""
