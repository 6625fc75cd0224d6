"""Earlier import paths of the file readers."""

MODULES: dict[str, str] = {
    # Pickles name these.
    "diffzag.io._contacts": "diffzag.io.contacts",
    "diffzag.io._dialect": "diffzag.io.dialect",
    "diffzag.io._field": "diffzag.io.fields.reader",
    "diffzag.io._points": "diffzag.io.points",
    "diffzag.io._report": "diffzag.io.report",
    "diffzag.io._trajectories": "diffzag.io.trajectories",
    # The formats were side by side.
    "diffzag.io.formats.array": "diffzag.io.formats.arrays.array",
    "diffzag.io.formats.binary_trajectory": "diffzag.io.formats.simulations.binary_trajectory",
    "diffzag.io.formats.chemfiles_trajectory": "diffzag.io.formats.simulations.chemfiles_trajectory",
    "diffzag.io.formats.data_array": "diffzag.io.formats.arrays.data_array",
    "diffzag.io.formats.data_frame": "diffzag.io.formats.tables.data_frame",
    "diffzag.io.formats.delimited": "diffzag.io.formats.tables.delimited",
    "diffzag.io.formats.gif": "diffzag.io.formats.arrays.gif",
    "diffzag.io.formats.gro": "diffzag.io.formats.simulations.gro",
    "diffzag.io.formats.lammps": "diffzag.io.formats.simulations.lammps",
    "diffzag.io.formats.mdanalysis": "diffzag.io.formats.simulations.mdanalysis",
    "diffzag.io.formats.netcdf": "diffzag.io.formats.arrays.netcdf",
    "diffzag.io.formats.nifti": "diffzag.io.formats.arrays.nifti",
    "diffzag.io.formats.numpy_file": "diffzag.io.formats.arrays.numpy_file",
    "diffzag.io.formats.parquet": "diffzag.io.formats.tables.parquet",
    "diffzag.io.formats.pdb": "diffzag.io.formats.simulations.pdb",
    "diffzag.io.formats.tiff": "diffzag.io.formats.arrays.tiff",
    "diffzag.io.formats.video": "diffzag.io.formats.arrays.video",
    "diffzag.io.formats.workbook": "diffzag.io.formats.tables.workbook",
    "diffzag.io.formats.xyz": "diffzag.io.formats.simulations.xyz",
}
NAMES: dict[str, str] = {}
