"""Turns an input into `Events`: which cells are ever present, and in what order they enter and leave.

Each kind of input has one file, whose entry point returns a `Timeline`.
"""
