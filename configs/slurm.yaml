# Workers as Slurm jobs. Start `greenup run` where `sbatch` works and the nodes can reach it.
output: results
source: {product: MCD43A4, path: modis, step: 8}

cluster:
  kind: slurm               # or pbs, sge, lsf
  workers: 128              # cores in all
  adaptive: true            # give nodes back when few tasks are left
  job:                      # passed on to dask-jobqueue
    cores: 32
    memory: 64GiB
    queue: batch
    walltime: "02:00:00"
    # account: your-project
    # interface: ib0
