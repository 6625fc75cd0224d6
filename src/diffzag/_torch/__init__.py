"""The border with torch: checks of arguments, and reading tensors under its transforms."""
