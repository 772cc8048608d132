# A SLURM site's settings, to copy to my_conf/cluster/mysite.yaml and edit.
#
#     dmc submit --config-dir my_conf cluster=mysite ...    one batch job
#     dmc run --config-dir my_conf cluster=mysite ...       worker jobs, for a driver that stays here
#
# Only `kind` is needed. Any key can also be given on the command line: cluster.workers=512.
kind: slurm

partition: compute
account: my-project
qos: normal
walltime: 12:00:00   # of each job; also 90min, 12h or 2-00:00:00

workers: 128         # the most cores in all, each with one worker
cores: 32            # the most in one worker job, or on one node for dmc submit
memory: 64GB         # for those 32 cores; leave it out to ask for what the study needs

# More options for sbatch.
directives:
  - --constraint=skylake

# Shell lines that start each job. Write $HOME or \${HOME}: a bare ${...} is Hydra's.
setup:
  - module load python/3.11

# The network between the nodes, if their host names do not lead to it (see `ip address`).
# interface: ib0
# login_interface: ib1   # its name on the login node, if that differs

# Dask's dashboard, on this loopback port. It needs the `dashboard` extra.
# dashboard: 8787
