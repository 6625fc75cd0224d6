"""Trajectories on their way from a table, an array or a simulation to frames of points."""
