"""Opens the streams that version 0.2 pickled, which have no format number."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from diffzag.engine.events.graph import Sparse


class Source:
    """Takes the attributes of any class of `diffzag._stream.sources`."""


def upgraded(old: dict[str, Any]) -> dict[str, Any]:
    """Convert the attributes of such a stream to what `Stream.__getstate__` returns."""
    name = old["_name"]
    source = vars(old["_source"])
    rule = old["_rule"]
    renamed = {"ends": "edge_index", "given": "num_vertices"}
    arguments = {renamed.get(key, key): value for key, value in source.items() if key not in ("level", "edges")}
    if name != "knn_zigzag":
        arguments["radius" if name in ("rips_zigzag", "distance_zigzag") else "threshold"] = source["level"]
    arguments |= {key: getattr(rule, key) for key in ("dims", "between", "snap", "max_cells")}
    arguments |= {"boundary": "clip" if rule.clip else "pad", "coefficients": rule.prime}
    state = replace(old["_state"], kept={key: _as_item(frames) for key, frames in old["_state"].kept.items()})
    return {"format": 1, "function": name, "arguments": arguments, "state": state, "closed": old["_closed"]}


def _as_item(frames: Any) -> Any:
    if not sparse.issparse(frames):
        return frames[None]
    stored = frames.tocoo()
    return Sparse(np.stack([np.zeros(stored.nnz, np.int64), stored.row, stored.col]), stored.data, (1, *stored.shape))
