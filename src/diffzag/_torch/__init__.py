"""The border with torch: checks of arguments, and reading tensors under its transforms."""

# Importing torch may import `_barcode` (see `_released.autoload`), which must not find a module of ours half done.
import torch  # noqa: F401
