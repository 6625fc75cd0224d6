"""Finds where a bar is in any of its *states*: a cycle that represents it, a short one, or its component.

State `r` is the complex after the first `r` events, so a bar lives in the states `birth < r <= death`.
"""
