"""NumPy's .npz: a zip archive of .npy files."""

import zipfile
from functools import partial
from io import BytesIO

from imrestore.core.arrays import Array
from imrestore.io.arrays.variables import Variable, Variables
from imrestore.io.files.limits import Limits
from imrestore.io.formats import npy

SIGNATURE = b"PK\x03\x04"
# Of a member that holds one number, with numpy's usual header.
_SCALAR_BYTES = 128 + 16


def variables(data: bytes, limits: Limits) -> Variables:
    """Return the archive's arrays. Their shapes only tell scalars from the others."""
    archive = zipfile.ZipFile(BytesIO(data))
    return {
        name: Variable(
            (info.file_size,) if info.file_size > _SCALAR_BYTES else (),
            partial(member, archive, name, limits),
        )
        for info in archive.infolist()
        if (name := info.filename.removesuffix(".npy")) != info.filename
    }


def member(archive: zipfile.ZipFile, name: str, limits: Limits) -> Array:
    """Return one array."""
    info = archive.getinfo(f"{name}.npy")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in an unknown way")
    limits.check("array_bytes", info.file_size)
    with archive.open(info) as file:
        # With no size, zipfile unpacks all that there is, whatever was declared.
        return npy.load(file.read(info.file_size), limits)
