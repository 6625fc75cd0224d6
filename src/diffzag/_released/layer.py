"""Earlier import paths of the layer and the engine."""

MODULES: dict[str, str] = {}
NAMES: dict[str, str] = {}
