"""# Performance

`python -m benchmarks performance` writes this page; add section names to measure only those. Each kernel
is timed beside its peer in the same run, in CPU seconds on one thread, after compilation. Whole runs
include start-up and reports. The figures come from a Linux machine with 2 AMD EPYC cores and 24 GB.
"""
