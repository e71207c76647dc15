import io
import os
import stat

import numpy as np
import pytest
import statsmodels.api as sm

import dfdiag
from dfdiag.archive import read_archive, write_archive, write_atomically
from dfdiag.exceptions import DataError


@pytest.fixture(scope="module")
def results():
    return dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=40)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_writes_through_a_link_and_keeps_the_mode(results, tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    results.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == 0o600
    assert dfdiag.load(real).llf == results.llf


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "page").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), write_atomically(tmp_path / "page") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("page", b"old")]


def test_errors_name_the_users_path(results, tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        results.save(tmp_path / "absent" / "fit.npz")
    assert caught.value.filename == str(tmp_path / "absent" / "fit.npz")


def test_damaged_files_are_refused_or_read_whole(results):
    file, rng, refused = io.BytesIO(), np.random.default_rng(0), 0
    results.save(file)
    for at in rng.integers(len(file.getvalue()), size=150):
        flipped = bytearray(file.getvalue())
        flipped[at] ^= 0xFF
        for contents in (flipped, file.getvalue()[:at]):
            try:
                assert dfdiag.load(io.BytesIO(contents)).llf == results.llf
            except DataError:
                refused += 1
    assert refused > 250


def test_a_file_that_lacks_a_part_is_called_damaged(results, tmp_path):
    results.save(tmp_path / "fit")
    header, arrays = read_archive(tmp_path / "fit", "results", 2)
    write_archive(tmp_path / "fit", "results", 2, header, {**arrays, "params": np.zeros(2)})
    with pytest.raises(DataError, match="damaged"):
        dfdiag.load(tmp_path / "fit")


def test_statsmodels_opens_a_file_that_is_named_as_a_pickle(results, tmp_path, monkeypatch):
    results.save(tmp_path / "fit.pkl")
    assert sm.load(tmp_path / "fit.pkl").llf == results.llf
    monkeypatch.setattr("pickle.loads", None)
    assert dfdiag.load(tmp_path / "fit.pkl").llf == results.llf
