"""The reader of fields, with its grids and its networks of sensors."""
