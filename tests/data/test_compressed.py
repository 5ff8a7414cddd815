"""Compressed files read as the plain ones do, within the same limit."""

import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf
from qfmct_jax import limits
from qfmct_jax.data.formats import bulk

TEXT = b"g,x\na,1.5\na,2\nb,3\nb,5\n"


def zipped(content, names=("folder/", "folder/t.csv", "__MACOSX/folder/._t.csv"), method=8):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name in names:
            archive.writestr(name, b"" if name.endswith("/") else content)
    return stream.getvalue()


def tarred(content):
    stream, member = io.BytesIO(), tarfile.TarInfo("t.csv")
    member.size = len(content)
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


PACKERS = pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, zipped], ids=["gz", "bz2", "xz", "zip"]
)


@PACKERS
def test_text_and_workbooks_are_unpacked_whatever_their_name(pack, tmp_path):
    expected, book = qf.read_table(io.BytesIO(TEXT)), io.BytesIO()
    expected.to_excel(book, index=False)
    for content in (TEXT, TEXT.decode().encode("utf-16"), book.getvalue()):
        (tmp_path / "t.csv").write_bytes(pack(content))
        pd.testing.assert_frame_equal(qf.read_table(tmp_path / "t.csv"), expected)


def test_a_long_file_is_not_read_from_its_unpacked_namesake(tmp_path, monkeypatch):
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    table = pd.DataFrame({"g": "a", "x": np.arange(500) + 0.5})
    table.to_csv(tmp_path / "t.csv.gz", index=False)
    table.assign(x=-table.x).to_csv(tmp_path / "t.csv", index=False)
    assert qf.read_table(tmp_path / "t.csv.gz").x.tolist() == table.x.tolist()


@PACKERS
def test_unpacking_stops_at_the_limit(pack, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**21)
    piece = bytes(2**23)
    bomb = pack(piece * 8) if pack is zipped else pack(piece) * 100
    tracemalloc.start()
    try:
        with pytest.raises(qf.InputError, match="unpacks to more than the limit of 2 MiB"):
            qf.read_table(io.BytesIO(bomb))
        assert tracemalloc.get_traced_memory()[1] < 2**24  # xz's dictionary has 8 MiB
    finally:
        tracemalloc.stop()


@PACKERS
def test_a_download_that_broke_off_is_refused(pack):
    with pytest.raises(qf.InputError, match="damaged or cut short"):
        qf.read_table(io.BytesIO(pack(TEXT * 50)[:-9]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(TEXT, ["a.csv", "b.csv"]), r"2 files \('a.csv', 'b.csv'\)"),
        (zipped(TEXT, method=zipfile.ZIP_BZIP2), "other than Deflate"),
        (tarred(TEXT), "tar archive"),
        (b"\x28\xb5\x2f\xfd\x00", "Zstandard"),
        (gzip.compress(gzip.compress(gzip.compress(TEXT))), "several times"),
    ],
    ids=range(5),
)
def test_other_archives_are_named(content, message):
    with pytest.raises(qf.InputError, match=message):
        qf.read_table(io.BytesIO(content))
