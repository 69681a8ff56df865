"""A damaged state gives an InputError that names its file, and never another number.

The two fuzzers are quick by default. AOPTOOLS_FUZZ_SECONDS makes each run for that long.
"""

import json
import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray as xr
from conftest import ROOT
from fuzz_runs import generators

import aoptools as aop
from aoptools.files import Record
from aoptools.version import FORMAT_VERSION

pytestmark = pytest.mark.slow

LATEST = ROOT / f"tests/samples/format{FORMAT_VERSION}"
STATES = sorted(
    path
    for path in ROOT.glob("tests/samples/*/*.nc")
    if path.stem not in ("dataset", "measurement")
)
ODD_NUMBERS = [0, -1, 1, 2, 3, 27, 10**9, 2**62, 0.5, np.nan, np.inf]
ODD_VALUES = [*ODD_NUMBERS, None, True, "", "x", "Sz", "Sx[0]", [], [1, 2], {}, {"n": 2}]


def refusal(path):
    with pytest.raises(aop.InputError) as error:
        aop.load(path)
    assert str(path) in str(error.value)
    return str(error.value)


def rewritten(sample, path, **changes):
    """With checksums that agree, as a faulty program would leave it."""
    record = Record.read(sample)
    for name, change in changes.items():
        parts = record.arrays if name in record.arrays else record.attributes
        parts[name] = change(parts[name])
    record.write(path)
    return path


@pytest.mark.parametrize("name", ["energy", "converged", "problem", "model"])
def test_scalars_and_text_have_checksums(name, tmp_path):
    (path := tmp_path / "point.nc").write_bytes((LATEST / "point.nc").read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        if name in file.variables:
            file[name][...] = 0
        else:
            file.setncattr(name, file.getncattr(name) + " ")
    assert f"`{name}` is not what was written" in refusal(path)


def test_a_file_as_it_was_written_needs_no_process(monkeypatch):
    monkeypatch.setattr("aoptools.files.isolated", None)
    assert aop.load(LATEST / "point.nc").energy == pytest.approx(-2 / 3)


def test_a_state_may_be_annotated_and_compressed(tmp_path):
    data = xr.load_dataset(LATEST / "tube_state.nc").assign_attrs(note="for figure 2")
    data.to_netcdf(tmp_path / "copy.nc", encoding={"isometries": {"zlib": True}})
    assert aop.load(tmp_path / "copy.nc").energy == aop.load(LATEST / "tube_state.nc").energy


@pytest.mark.parametrize(
    ("sample", "changes", "fault"),
    [
        ("tube_state", {"bond_values": lambda x: 2 * x}, "not positive and normalised"),
        ("als_state", {"bond_values": lambda x: x[::-1]}, "not those of its tensors"),
        ("ring", {"below_isometries": lambda x: 1.001 * x}, "no isometries"),
        ("als_state", {"rotation": lambda x: 2 * x}, "not unitary"),
        ("tube_state", {"bond_sizes": lambda x: 10**8 * x}, "has the shape"),
        ("als_state", {"tensor_sites": lambda x: 13 * x}, "do not fill its cell"),
        ("ring", {"Lx": lambda x: 10**9}, "too large"),
        ("ring", {"Lx": lambda x: 26}, "do not fill its cell"),
        ("peps", {"chi": lambda x: 10**6}, "too large"),
        ("slab", {"A": lambda x: np.nan * x}, "NaN"),
    ],
)
def test_a_state_must_make_sense_before_it_takes_memory(sample, changes, fault, tmp_path):
    path = rewritten(LATEST / f"{sample}.nc", tmp_path / "state.nc", **changes)
    tracemalloc.start()
    try:
        assert fault in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_an_older_state_with_doubled_schmidt_values_is_refused(tmp_path):
    (path := tmp_path / "old.nc").write_bytes((LATEST.parent / "format1/point.nc").read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        file["spectrum"][...] *= 2
    assert "not positive and normalised" in refusal(path)


def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path):
    (path := tmp_path / "huge.nc").write_bytes((LATEST / "point.nc").read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("long", 10**11)
        file.createVariable("huge", "f8", ["long"], chunksizes=[1000])
    assert "too short" in refusal(path)


@pytest.mark.parametrize(("structure", "start"), [(b"GCOL", 16), (b"TREE", 24)])
def test_damage_that_hangs_or_crashes_hdf5_is_refused(structure, start, tmp_path):
    """Neither its heap of attributes nor its index of chunks has a checksum."""
    content = bytearray((LATEST.parent / "format2/point.nc").read_bytes())
    start += content.index(structure)
    content[start : start + 16] = bytes(16)
    (tmp_path / "state.nc").write_bytes(content)
    assert "cut short or damaged" in refusal(tmp_path / "state.nc")


def damaged_bytes(content, rng):
    content, start = bytearray(content), rng.randrange(len(content))
    length = rng.choice([1, 4, 64, 512])
    match rng.choice(["flip", "flip", "zeros", "noise", "cut"]):
        case "flip":
            content[start] ^= 1 << rng.randrange(8)
        case "zeros":
            content[start : start + length] = bytes(length)
        case "noise":
            content[start : start + length] = rng.randbytes(length)
        case "cut":
            del content[start:]
    return content


def test_fuzzed_bytes_give_the_same_content_or_an_error(tmp_path):
    path = tmp_path / "state.nc"
    for seed, rng in generators(150):
        sample = rng.choice(STATES)
        sample = LATEST / sample.name if seed % 2 else sample
        path.write_bytes(damaged_bytes(sample.read_bytes(), rng))
        try:
            aop.load(path)
        except aop.InputError as error:
            assert str(path) in str(error), seed
            continue
        if sample.parent == LATEST:
            np.testing.assert_equal(vars(Record.read(path)), vars(Record.read(sample)), str(seed))


def damaged_json(value, rng):
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.2:
        return rng.choice(ODD_VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.2:
        del value[key]
    else:
        value[key] = damaged_json(value[key], rng)
    return value


def damage_attribute(record, name, rng):
    value = record.attributes.pop(name)
    if str(value).startswith("{"):
        record.attributes[name] = json.dumps(damaged_json(json.loads(value), rng))
    elif rng.random() < 0.8:
        record.attributes[name] = rng.choice([*ODD_NUMBERS, "", "x", "peps", [1, 2]])


def damage_array(record, name, rng):
    values = record.arrays.pop(name)
    is_entry = np.arange(values.size).reshape(values.shape) == rng.randrange(values.size)
    forms = [
        np.where(is_entry, rng.choice(ODD_NUMBERS), values),
        2 * values,
        0 * values,
        1j * values,
        values.T,
        values[None],
        values.ravel()[1:],
        values.ravel()[::-1].reshape(values.shape),
    ]
    if rng.random() < 0.9:
        changed = np.asarray(rng.choice(forms))
        record.add(name, changed, *(f"{name}_{i}" for i in range(changed.ndim)))


@pytest.mark.filterwarnings("ignore::aoptools.ConvergenceWarning")
def test_fuzzed_contents_give_a_state_or_an_error(tmp_path):
    path = tmp_path / "state.nc"
    for seed, rng in generators(120):
        record = Record.read(rng.choice(STATES))
        if rng.random() < 0.5:
            damage_attribute(record, rng.choice(sorted(record.attributes)), rng)
        else:
            damage_array(record, rng.choice(sorted(record.arrays)), rng)
        record.write(path)
        try:
            state = aop.load(path)
        except aop.InputError as error:
            assert str(path) in str(error), seed
            continue
        if isinstance(state, aop.State | aop.Ring):  # the others take seconds to measure
            assert "nan" not in repr(state), seed
