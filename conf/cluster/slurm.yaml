# Worker jobs from the SLURM queue; with dmc submit, one batch job.
kind: slurm
