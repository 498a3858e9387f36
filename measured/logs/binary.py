"""Tell binary files by their first bytes, and say how to convert those that cannot be read."""

import re

from ...common.text_files import detect_encoding

FROM_PYTHON = "read it in Python and pass the DataFrame to neural_mhe.measured.estimate, or save its columns as CSV"
UNREADABLE = [
    (rb'"TOB[123]"', "a Campbell Scientific binary table (TOB1, TOB2 or TOB3)", "convert it to TOA5 with CardConvert"),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file, which is HDF5", "in MATLAB, save it again with save(..., '-v7')"),
    (rb"(.{512})?\x89HDF", "an HDF5 or NetCDF-4 file", f"with h5py or xarray, {FROM_PYTHON}"),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", f"with xarray, {FROM_PYTHON}"),
    (rb"TDS[mh]", "a LabVIEW TDMS file", f"with npTDMS, {FROM_PYTHON}"),
    (rb"SQLite format 3", "an SQLite database", "export the table as CSV"),
    (rb"ARROW1|FEA1", "a Feather (Arrow) file", "save it as Parquet or CSV"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code and is never opened", "save it as CSV or .npz"),
    (rb"\x1f\x8b", "a gzip archive", "unpack it first"),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!\x1a", "a compressed archive", "unpack it first"),
    (rb"%PDF-", "a PDF document", "export the data as CSV from the program that made it"),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "export the data as CSV from the program that made it"),
]
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def refuse_known(content: bytes) -> None:
    for signature, what, remedy in UNREADABLE:
        if re.match(signature, content[:1024], re.DOTALL):
            raise ValueError(f"it is {what}; {remedy}.")


def require_text(content: bytes) -> None:
    head = content[:4096].rstrip(b"\0")  # a logger that lost power leaves zeros behind its text
    if len(CONTROL.findall(head)) > 0.05 * len(head) and not detect_encoding(head).startswith(("utf-16", "utf-32")):
        raise ValueError("it is a binary file of an unknown kind; export it as CSV from the program that made it.")
