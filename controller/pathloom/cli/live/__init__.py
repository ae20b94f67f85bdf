"""The commands that start, ask and look after a controller."""
