"""The way to the planner and back: requests, its process, its records, and the rollout of its plans."""
