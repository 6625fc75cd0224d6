"""Predictions as the rows of a table, for `predictions.csv` and for `diffzag predict`."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor


def decision(prediction: Tensor, classes: Sequence[str] | None) -> str | float:
    """The name of the most probable class, or the predicted number."""
    return float(f"{prediction.item():.9g}") if classes is None else classes[int(prediction.argmax())]


def prediction_cells(prediction: Tensor, classes: Sequence[str] | None) -> dict[str, Any]:
    """The column `prediction`, and a column `p_CLASS` with each class's probability."""
    probabilities = zip(classes, prediction.tolist(), strict=True) if classes else ()
    return {"prediction": decision(prediction, classes), **{f"p_{name}": round(p, 6) for name, p in probabilities}}
