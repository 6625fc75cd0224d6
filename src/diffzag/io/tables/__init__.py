"""Tables, whatever file they came from: their headers, the roles of their columns, and their values."""
