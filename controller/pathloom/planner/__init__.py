"""Events in, rule changes and intent states out. It does no I/O; `planner.Planner` runs the stages."""
