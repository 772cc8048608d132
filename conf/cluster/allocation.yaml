# Every core of the SLURM job that this runs in, under sbatch or salloc.
kind: allocation
