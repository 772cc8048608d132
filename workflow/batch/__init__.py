"""A study as one SLURM batch job, which requeues itself until the study is done."""
