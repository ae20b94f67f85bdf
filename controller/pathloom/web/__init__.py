"""The HTTP API, its metrics and the dashboard."""
