"""Random and quasi-random numbers, a pack at a time."""
