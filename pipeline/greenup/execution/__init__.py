"""Run the blocks of any stage on Dask, and remember which are done."""
