{% extends "job.sbatch" %}
{% block title %}
# Workers for a driver that runs elsewhere, from dmc run cluster=slurm. It replaces a lost job.
{% endblock %}
{% block resources %}
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task={{ cores }}
#SBATCH --no-requeue
{% endblock %}
{% block command %}
exec {{ python | shell }} -P -m workflow.clusters.slurm.node {{ cores }} < {{ folder.keys | shell }}
{% endblock %}
