"""Plan the jobs, skip the finished ones, and run the rest here or on Dask."""
