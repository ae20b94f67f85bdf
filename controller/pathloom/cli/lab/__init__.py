"""The commands that run the lab and the benchmarks."""
