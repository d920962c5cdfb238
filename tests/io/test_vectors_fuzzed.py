"""A spoilt file gives an array or an InputError. Set ROUNDS in the environment for a long run."""

import os
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse
from instrument_files import by_h5py, by_matlab, by_matlab_73, by_savez

from imrestore.core.errors import InputError
from imrestore.io.arrays.vectors import decode_array, decode_scan
from imrestore.io.files.limits import Limits

ROUNDS = int(os.environ.get("ROUNDS", "60"))
LIMITS = Limits(array_bytes=10**7)
NUMBERS = np.arange(12.0).reshape(3, 4) * (1 + 2j)
SPARSE = scipy.sparse.csc_array(np.triu(NUMBERS.real))
FILES = {
    "titled.csv": b'Run 7\r\n""\r\nindex,real,imag,remark\r\n0,1.5,-2e3,good\r\n1,"1,234.5",4\r\n',
    "german.csv": "sep=;\n# \u00b5V\n1,5;2.000,25\n-3;4D2\n".encode("utf-16"),
    "spaced.csv": b"  1+2i  (3-4j)\t\n% note\n 5 6\n",
    "v4.mat": by_matlab({"kspace": NUMBERS, "note": "text"}, format="4"),
    "v4 sparse.mat": by_matlab({"kspace": SPARSE}, format="4"),
    "v5.mat": by_matlab({"about": {"a": 1}, "kspace": NUMBERS, "note": "text"}),
    "v5 sparse.mat": by_matlab({"kspace": SPARSE}),
    "v7.mat": by_matlab({"kspace": NUMBERS}, do_compression=True),
    "v73.mat": by_matlab_73({"kspace": NUMBERS, "mask": SPARSE}),
    "fastmri.h5": by_h5py({"kspace": NUMBERS, "ismrmrd_header": "<reconSpace/>"}),
    "arrays.npz": by_savez({"kspace": NUMBERS}),
}


def mutated(data, random):
    data = bytearray(data)
    used = np.flatnonzero(np.convolve(np.frombuffer(data, np.uint8), np.ones(4), "same"))
    for place in random.choice(used, random.integers(1, 4)):
        match random.integers(8):
            case 0:
                del data[place : place + random.integers(1, 9)]
            case 1:
                data[place:place] = data[random.choice(used) :][: random.integers(1, 9)]
            case 2:
                data[place : place + 4] = b"\xff\xff\xff\x7f"
            case 3 | 4:
                data[place : place + 1] = [random.choice(list(b'\0\1\xff",;.\n-e'))]
            case _:
                data[place : place + 1] = random.bytes(1)
    return bytes(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_a_mutated_file_is_read_or_refused(name):
    assert decode_scan(FILES[name], name, None, None, LIMITS)[0].size
    random = np.random.default_rng(0)
    for _ in range(ROUNDS):
        data = mutated(FILES[name], random)
        with suppress(InputError):
            assert np.isfinite(decode_scan(data, name, None, None, LIMITS)[0]).all()
        refusal = ""
        try:
            assert np.isfinite(decode_array(data, name, "kspace", LIMITS)).all()
        except InputError as error:
            refusal = str(error)
        assert "\n" not in refusal
        # A table has no structure to be damaged: that word would hide a fault of the parser.
        assert not (name.endswith(".csv") and "damaged" in refusal), data
