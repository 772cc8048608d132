"""From missing realisations to batches, through Dask, and into the store."""
