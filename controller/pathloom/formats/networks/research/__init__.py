"""Readers of the formats of research tools and data sets, such as SNDlib and Repetita."""
