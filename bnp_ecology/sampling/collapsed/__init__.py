"""The fast sampler: Metropolis moves on distinct histories, with the labels summed out.

docs/sampler.md explains the moves. Nothing here knows one process or form from another.
"""
