"""Earlier import paths of the layer and the engine."""

MODULES: dict[str, str] = {
    "diffzag._barcode_csv": "diffzag._barcode.csv",
    "diffzag._barcode_cycles": "diffzag._barcode.cycles",
    "diffzag._barcode_diagrams": "diffzag._barcode.diagrams",
    "diffzag._history": "diffzag._barcode.history",
    "diffzag._slots": "diffzag._barcode.slots",
    "diffzag._checks": "diffzag._torch.checks",
    "diffzag._eager": "diffzag._torch.eager",
    "diffzag._layer.fixed": "diffzag._layer.constructions.cells",
    "diffzag._layer.distances": "diffzag._layer.constructions.distances",
    "diffzag._layer.graph": "diffzag._layer.constructions.graph",
    "diffzag._layer.knn": "diffzag._layer.constructions.knn",
    "diffzag._layer.rips": "diffzag._layer.constructions.rips",
    "diffzag._layer.clouds": "diffzag._layer.classical.clouds",
    "diffzag._layer.frames": "diffzag._layer.classical.persistence",
    "diffzag._layer.schedule": "diffzag._layer.classical.schedule",
    "diffzag._layer.snapshots": "diffzag._layer.classical.snapshots",
    "diffzag._stream": "diffzag._layer.stream",
    "diffzag._stream.sources": "diffzag._layer.stream.stored",
    "diffzag._stream.stream": "diffzag._layer.stream.stream",
    "diffzag._stream.windows": "diffzag._layer.stream.windows",
    "diffzag.engine.pairing.chains": "diffzag.engine.pairing.modp.chains",
    "diffzag.engine.pairing.forward": "diffzag.engine.pairing.modp.forward",
}
NAMES: dict[str, str] = {
    f"diffzag._stream.sources:{name}": "diffzag._layer.stream.stored:Source"
    for name in ("_Cells", "_Stars", "_Distances", "_Rips", "_Neighbours", "_Graph")
}
