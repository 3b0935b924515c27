"""The peers that benchmark.py and bench_speed.py measure repackq against, one a file."""
