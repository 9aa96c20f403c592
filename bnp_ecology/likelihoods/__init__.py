"""The machinery that all processes share."""
