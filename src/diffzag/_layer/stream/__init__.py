"""Zigzags of recordings that come a few frames at a time."""
