"""Files of each version load; damaged and foreign ones get an error, never a crash."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from control import ControlArgument
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import anisotropy_toolbox as at
from anisotropy_toolbox.files.mat import matfile
from tests.files.builders import cell, matio, response, write

OCTAVE = Path(__file__).parents[1] / "octave"


@pytest.mark.parametrize("version", [4, 6, 7])
def test_each_version_that_octave_writes_loads(version):
    sys = at.loadsys(OCTAVE / f"version{version}.mat")
    assert (sys.A.tolist(), sys.B.tolist()) == ([[0.5, 0.25], [0, 0.75]], [[1], [2]])
    assert sys.dt is True
    assert sys.input_labels == ["u[0]" if version == 4 else "тяга"]


def test_the_objects_of_octaves_control_package_load():
    plant, row = (at.loadsys(OCTAVE / "objects.mat", name) for name in ("plant", "row"))
    assert (plant.A.tolist(), plant.dt) == ([[0.5, 0.25], [0, 0.75]], 0.1)
    assert plant.input_labels == ["force"]
    np.testing.assert_allclose(response(row, 1j), [[1 / (1j + 1), 1 / (1j + 5)]])


def test_an_unreadable_variable_is_named_and_can_be_passed_over():
    with pytest.raises(ControlArgument, match=r"cannot be read \(mask\).*name= one of: A"):
        at.loadsys(OCTAVE / "odd_variable.mat")
    assert at.loadsys(OCTAVE / "odd_variable.mat", "A").C.tolist() == [[3, 4]]


def test_names_that_scipy_wrote_are_not_cut_short(tmp_path):
    variables = {"A": 0.5, "B": 1, "C": 1, "Ts": 1, "InputName": cell([["скорость"]])}
    scipy.io.savemat(tmp_path / "s.mat", variables, do_compression=True)
    assert at.loadsys(tmp_path / "s.mat").input_labels == ["скорость"]


def test_a_big_endian_version_4_file_loads(tmp_path):
    values = {b"A": 0.5, b"B": 1, b"C": 2}
    data = [struct.pack(">5i2sd", 1000, 1, 1, 0, 2, *item) for item in values.items()]
    (tmp_path / "s.mat").write_bytes(b"".join(data))
    assert at.loadsys(tmp_path / "s.mat", dt=1).dcgain() == 4


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"# Created by Octave 7.3.0\n", "Octave's own format"),
        (b"\x89HDF\r\n\x1a\n" + bytes(200), "plain HDF5"),
        (b"version https://git-lfs.github.com/spec/v1\n", "LFS pointer"),
        (b"t,y\n0,1\n", "must name a MAT-file"),
        (bytes(300), "must name a MAT-file"),
        ((OCTAVE / "version7.mat").read_bytes()[:100], "header is cut short"),
        *(((OCTAVE / f"version{k}.mat").read_bytes()[:-3], "cut short") for k in (4, 6, 7)),
    ],
    ids=range(10),
)
def test_a_foreign_or_cut_file_is_explained(data, message, tmp_path):
    (tmp_path / "s.mat").write_bytes(data)
    with pytest.raises(ControlArgument, match=f"s.mat: .*{message}"):
        at.loadsys(tmp_path / "s.mat")


@pytest.mark.parametrize(
    ("path", "message"),
    [("absent.mat", "No such file"), (".", "folder"), (3, "got 3"), ("", "got ''")],
)
def test_a_bad_path_is_explained(path, message):
    for reader in (at.loadsys, at.readlog):
        with pytest.raises(ControlArgument, match=message):
            reader(path)


@given(st.integers(128, (OCTAVE / "version7.mat").stat().st_size - 1), st.integers(1, 255))
def test_a_wrong_byte_in_version_7_never_gives_a_wrong_number(tmp_path_factory, place, change):
    data = bytearray((OCTAVE / "version7.mat").read_bytes())
    data[place] ^= change
    path = tmp_path_factory.mktemp("flip") / "s.mat"
    path.write_bytes(data)
    try:
        sys = at.loadsys(path)
    except ControlArgument:
        return
    assert sys.dcgain() == at.loadsys(OCTAVE / "version7.mat").dcgain()


def test_a_wrong_type_code_does_not_crash_the_program(tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"A": 0.5, "B": 1.0, "C": 1.0})
    data = (tmp_path / "s.mat").read_bytes()
    # The compiled readers use this code as an index without checking it.
    data = data.replace(struct.pack("=2Id", 9, 8, 0.5), struct.pack("=2Id", 0xF009, 8, 0.5))
    (tmp_path / "s.mat").write_bytes(data)
    with pytest.raises(ControlArgument, match="damaged"):
        at.loadsys(tmp_path / "s.mat", dt=1)


def test_a_sparse_index_out_of_range_is_refused(tmp_path):
    A = sparse.csc_array(np.eye(2))
    A.indices[1] = 10**6
    with pytest.raises(ControlArgument, match="damaged"):
        at.loadsys(write(tmp_path / "s.mat", A=A, B=np.ones((2, 1)), C=np.ones((1, 2))), "A", dt=1)


def test_a_cut_version_7_3_file_is_refused(tmp_path):
    path = write(tmp_path / "s.mat", "v7.3", A=0.5, B=1.0, C=1.0)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ControlArgument, match="damaged"):
        at.loadsys(path, dt=1)


def test_a_reader_that_takes_too_long_is_stopped(monkeypatch):
    monkeypatch.setattr(matfile, "PATIENCE", 0.001)
    with pytest.raises(ControlArgument, match="did not end"):
        at.loadsys(OCTAVE / "version6.mat")


def test_the_size_limit_counts_decompressed_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(matfile, "SIZE_LIMIT", 2**20)
    with pytest.raises(ControlArgument, match="Decompressed, .* limit of 1 MiB"):
        at.loadsys(write(tmp_path / "s.mat", A=np.zeros((500, 500))))


def element(kind, data):
    return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)


def array(code, shape, name, *parts):
    flags, size = struct.pack("<2I", code, 0), struct.pack("<2i", *shape)
    return element(14, element(6, flags) + element(5, size) + element(1, name) + b"".join(parts))


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize("code", [6, 9], ids=["double", "uint8"])
def test_the_size_limit_counts_doubles_that_are_stored_as_bytes(
    code, compressed, tmp_path, monkeypatch
):
    monkeypatch.setattr(matfile, "SIZE_LIMIT", 2**20)
    monkeypatch.setattr(matfile, "_read_in_child", lambda file, size: {"c": "read"})
    data = np.random.default_rng(0).bytes(100_000)
    variable = array(1, (2, 1), b"c", *[array(code, (len(data), 1), b"", element(2, data))] * 2)
    if compressed:
        packed = zlib.compress(variable)
        variable = struct.pack("<2I", 15, len(packed)) + packed
    path = tmp_path / "s.mat"
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(116) + bytes(8) + b"\0\1IM" + variable)
    if code == 9:
        assert list(matfile.read_variables(path)) == ["c"]
    else:
        with pytest.raises(ControlArgument, match="full length.* limit of 1 MiB"):
            matfile.read_variables(path)


def test_objects_whose_data_cannot_be_parsed_are_not_taken_for_numbers(tmp_path, monkeypatch):
    path = write(tmp_path / "log.mat", log=pd.DataFrame({"y": [1.0, 2.0]}))
    monkeypatch.delattr(matio.subsystem.MatSubsystem, "load_mcos_data")
    with pytest.raises(ControlArgument, match="damaged.*log: the data of an object"):
        at.readlog(path)
