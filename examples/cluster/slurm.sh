#!/bin/sh
# Grades in a Slurm job array, and merges when that has ended. Run it in a folder that the nodes share:
#   slurm.sh SHARDS xv6.yaml handins/*
# If a job is lost, run it again: each shard resumes from grades/.
set -eu
shards=$1
shift

array=$(
  sbatch --parsable --array="1-$shards" --cpus-per-task=4 --mem=8G --export="ALL,SHARDS=$shards" /dev/stdin "$@" <<'JOB'
#!/bin/sh
exec xv6 grade "$@" --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" --jobs "$SLURM_CPUS_PER_TASK" --out grades
JOB
)
# After any ending, so that the merge can name the shards that are missing.
sbatch --dependency="afterany:${array%%;*}" --wrap='xv6 merge grades'
