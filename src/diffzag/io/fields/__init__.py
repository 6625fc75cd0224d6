"""Fields on their way from an array or a table to values on a grid or a graph."""
