"""Earlier import paths of the file readers."""

MODULES: dict[str, str] = {}
NAMES: dict[str, str] = {}
