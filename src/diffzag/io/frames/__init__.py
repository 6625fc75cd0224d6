"""Frames that arrive one at a time: gathered into one array, or cut into parts of a long recording."""
