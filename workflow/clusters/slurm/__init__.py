"""Workers under SLURM: in jobs asked of the queue, or on the nodes of an allocation."""
