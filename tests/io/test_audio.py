import struct
from io import BytesIO

import numpy as np
import pytest
from file_pictures import noise, refusal
from file_samples import wav
from scipy.io import wavfile

from imrestore.core.errors import InputError
from imrestore.io.formats.wav import decode_wav, encode_wav, is_wav

KINDS = [(1, 8), (1, 16), (1, 24), (1, 32), (3, 32), (3, 64)]


@pytest.mark.parametrize("layout", [{"channels": 1}, {"order": ">"}, {"channels": 6, "used": True}])
@pytest.mark.parametrize(("coding", "bits"), KINDS)
def test_samples_agree_with_scipy_and_only_mended_ones_change(coding, bits, layout):
    data = wav(coding, bits, **{**layout, "used": layout.get("used") and bits})
    audio = decode_wav(data, "a.wav")
    rate, expected = wavfile.read(BytesIO(data))
    assert rate == audio.sample_rate
    assert np.array_equal(audio.samples, expected.reshape(51, -1))
    signal = audio.signal()
    assert (signal.dtype, 0.9 < np.abs(signal).max() <= 1) == (np.float32, True)
    assert encode_wav(audio.mended(signal)) == data
    signal[7, 0] = -0.25
    written = encode_wav(audio.mended(signal))
    assert 0 < sum(old != new for old, new in zip(data, written, strict=True)) <= bits // 8
    assert decode_wav(written, "a.wav").signal()[7, 0] == -0.25


def test_mended_samples_are_clipped_and_keep_to_the_bits_in_use():
    audio = decode_wav(wav(bits=24, used=20), "a.wav")
    signal = audio.signal()
    signal[:3, 0] = 2, -2, 0.3
    expected = [2**19 - 1, -(2**19), round(0.3 * 2**19)]
    assert (audio.mended(signal).samples[:3, 0] / 2**12).tolist() == expected


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_file_from_a_pipe_gets_its_sizes(size):
    whole = BytesIO()
    wavfile.write(whole, 8000, noise((40, 2), np.int16))
    whole, unknown = whole.getvalue(), struct.pack("<I", size)
    streamed = whole[:4] + unknown + whole[8:40] + unknown + whole[44:]
    assert encode_wav(decode_wav(streamed, "-")) == whole


def test_rf64_from_a_pipe_gets_its_sizes():
    def rf64(*sizes):
        body = wav()[12:-12].replace(b"data\xcc\0\0\0", b"data\xff\xff\xff\xff")
        return b"RF64\xff\xff\xff\xffWAVEds64" + struct.pack("<IQQQI", 28, *sizes, 0) + body

    streamed = rf64(0, 0, 0)  # As ffmpeg writes it.
    assert encode_wav(decode_wav(streamed, "-")) == rf64(len(streamed) - 8, 204, 51)


def test_rf64_takes_its_size_from_its_own_chunk():
    plain = wav()
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, 204, 51, 0)
    body = plain[12:].replace(b"data\xcc\0\0\0", b"data\xff\xff\xff\xff")
    data = b"RF64\xff\xff\xff\xffWAVE" + sizes + body
    assert np.array_equal(decode_wav(data, "a").samples, decode_wav(plain, "a").samples)
    assert encode_wav(decode_wav(data, "a")) == data


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"ID3", "not a WAV"),
        (wav(7, 8), "compressed"),
        (wav()[:-40], "too soon"),
        (wav(frames=0), "no audio"),
    ],
    ids=range(4),
)
def test_bad_files_name_the_cause(data, cause):
    assert cause in refusal(decode_wav, data, "a.wav")


def test_a_corrupt_header_is_refused_or_kept():
    random, kept = np.random.default_rng(0), 0
    for _ in range(400):
        data = bytearray(wav(bits=24))
        data[random.integers(56)] = random.integers(256)
        try:
            audio = decode_wav(bytes(data), "a.wav")
        except InputError:
            continue
        assert encode_wav(audio.mended(audio.signal())) == data
        kept += 1
    assert 0 < kept < 400


def test_recordings_are_found_in_a_folder(tmp_path):
    for name, data in {"A.WAV": b"broken", "take": wav(), "._A.WAV": b"", "a.txt": b"RIFF"}.items():
        (tmp_path / name).write_bytes(data)
    assert {path.name for path in tmp_path.iterdir() if is_wav(path)} == {"A.WAV", "take"}
