"""The published methods, kept faithful to their papers so that researchers can compare against them."""
