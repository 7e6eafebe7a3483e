"""Tell a lab's file by its content, and hand it to its reader."""

import io
import sqlite3
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

from scipy.io.matlab import MatReadError

from fockstack.calibration.files import containers, hdf5, qcodes, tables
from fockstack.calibration.files.arrays import LabArray
from fockstack.common import limits
from fockstack.common.errors import FockstackError, InputError
from fockstack.common.files.access import PathLike

_Reader = Callable[[Path], Iterable[LabArray]]
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_DAMAGE = (
    *(OSError, ValueError, EOFError, LookupError, TypeError, RuntimeError, ArithmeticError),
    *(AttributeError, SyntaxError, zipfile.BadZipFile, zlib.error, struct.error),
    *(sqlite3.Error, MatReadError),
)
_PICKLE = "a Python pickle, and pickles are not read because loading one can run code"
_NOT_READ = {
    b"PAR1": "a Parquet table",
    b"ARROW1": "an Arrow or Feather table",
    b"TDSm": "a LabVIEW TDMS file",
    b"CPYA": "an Origin project",
    b"CPYUA": "an Origin project",
    b"CDF\x05": "a netCDF file of the 64-bit data kind (CDF-5)",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\x1f\x8b": "a gzip archive",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"%PDF": "a PDF document",
    b"<?xml": "an XML document",
    b"SIMPLE  =": "a FITS file",
    b"# Created by Octave": "a file in Octave's text format",
}
_NOT_READ_SUFFIXES = {
    **dict.fromkeys((".pkl", ".pickle", ".joblib", ".dill", ".pt"), _PICKLE),
    **dict.fromkeys((".ibw", ".pxp"), "an Igor Pro file"),
    **dict.fromkeys((".s1p", ".s2p", ".s3p", ".s4p"), "a Touchstone file"),
    ".docx": "a Word document",
    ".pptx": "a PowerPoint presentation",
}


def read_arrays(path: PathLike, select: Mapping[str, str]) -> list[LabArray]:
    """Every array in the file. Of a database, only the run in `select` is read."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            start, size = file.read(4096), file.seek(0, io.SEEK_END)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    kind = "NumPy or Excel"
    try:
        kind, reader = _format(path, start, select)
        if kind != "SQLite":
            limits.FILE_BYTES.check(size, "the file's size in bytes", path)
        arrays = list(reader(path))
    except FockstackError:
        raise
    except _DAMAGE as error:
        raise InputError(f"not a whole {kind} file: {error} ({path})") from None
    if not any(array.values.size > 1 and not array.is_text for array in arrays):
        remarks = {
            "NumPy": "; Python objects in it are pickled, and pickles are not read",
            "MATLAB": "; tables and other objects are not read, so save plain arrays or a struct",
            "JSON": "; of a QUAlibrate node, give the .h5 file beside it",
        }
        remark = remarks.get(kind, "")
        raise InputError(f"this {kind} file holds no array of numbers{remark} ({path})")
    return arrays


def _format(path: Path, start: bytes, select: Mapping[str, str]) -> tuple[str, _Reader]:
    suffix = path.suffix.lower()
    if any(start[at : at + 8] == _HDF5_MARK for at in (0, 512, 1024, 2048)):
        return "MATLAB" if start.startswith(b"MATLAB") else "HDF5", hdf5.read
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return "netCDF", containers.read_classic_netcdf
    if start.startswith(b"\x93NUMPY"):
        return "NumPy", containers.read_single_array
    if start.startswith(b"SQLite format 3\0"):
        return "SQLite", partial(qcodes.read, run=select.get("run", select.get("run_id")))
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or (suffix == ".mat" and b"\0" in start[:4]):
        return "MATLAB", containers.read_matlab
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "Excel", tables.read_workbook
    found = next((name for mark, name in _NOT_READ.items() if start.startswith(mark)), None)
    found = found or _NOT_READ_SUFFIXES.get(suffix)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if any(name.endswith(".npy") for name in members):
            return "NumPy", containers.read_archive
        if any(name.startswith(("xl/workbook", "content.xml")) for name in members):
            return "Excel", tables.read_workbook
        found = found or "a ZIP archive"
    if found == _PICKLE or start[:2] in (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"):
        raise InputError(f"this is {_PICKLE}; save the arrays with numpy.savez ({path})")
    if found:
        remedy = "unpack it" if "archive" in found else "save the sweep as CSV, NPZ or HDF5"
        raise InputError(f"this is {found}, which is not read; {remedy} ({path})")
    if suffix == ".json" or start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{"):
        return "JSON", containers.read_nested_lists
    return "text", tables.read_text_table
