"""Barcodes with no interpolation: zigzags of clouds, snapshots and schedules, and ordinary persistence."""
