"""NIfTI-1 and NIfTI-2 scans, through nibabel. Time is the fourth axis."""

from dataclasses import replace
from typing import Any

import numpy as np

from diffzag.io.formats.arrays.array import stack_of
from diffzag.io.formats.arrays.colour import precision
from diffzag.io.formats.content import FileFormat, Request, Stack
from diffzag.io.formats.source import File
from diffzag.io.report import failure
from diffzag.io.tables.times import Times

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def _version(file: File) -> int | None:
    return 1 if file.head[344:348] == b"n+1\0" else 2 if file.head[4:8] == b"n+2\0" else None


def _read(file: File, request: Request) -> Stack:
    import nibabel

    summary = file.summary
    kind: Any = nibabel.Nifti1Image if _version(file) == 1 else nibabel.Nifti2Image
    image = kind.from_stream(file.rewound())
    header, data, shape = image.header, image.dataobj, image.shape
    if len(shape) < 4 or shape[3] < 2:
        raise failure(summary, f"it holds a single volume of the shape {shape}; expected time along a fourth axis")
    if any(size > 1 for size in shape[4:]):
        raise failure(summary, f"it has several values per voxel, in the shape {shape}; expected x, y, z and time")
    # The step is stored in float32, and its shortest digits are the ones that were meant.
    step, unit = float(str(header.get_zooms()[3])), header.get_xyzt_units()[1]
    if not 0 < step < np.inf:
        step, unit = 1.0, None
    units = "seconds" if unit in _SECONDS else "steps of no stated unit" if unit else "frame numbers"
    summary.facts["times"] = f"{units}, from the first volume"
    times = Times(np.arange(shape[3]) * step * _SECONDS.get(unit or "", 1.0), unit in _SECONDS)
    volumes = (np.asarray(data[:, :, :, index]).reshape(shape[:3]) for index in range(shape[3]))
    stack = stack_of(volumes, (shape[3], *shape[:3]), data.dtype, summary, times)
    is_scaled = (data.slope, data.inter) != (1, 0)
    return replace(stack, dtype=np.float64 if is_scaled else precision(data.dtype), axes=("i", "j", "k"))


NIFTI = FileFormat("a NIfTI file", Stack, _version, _read, (".nii",), ("nibabel",))
