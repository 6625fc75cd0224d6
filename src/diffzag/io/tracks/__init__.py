"""Turns tables, arrays and simulations into tracks of moving points."""
