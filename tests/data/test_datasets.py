import functools
import http.server
import threading

import numpy as np
import pytest

import bnp_ecology as be


@pytest.fixture
def serve(tmp_path, monkeypatch, data_file):
    """A local stand-in for the repository, with an empty cache."""
    original = data_file("capture_recapture_data.txt")
    served = tmp_path / "served"
    served.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(be.datasets, "_ADDRESS", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BNP_ECOLOGY_DATA")
        yield original, served / original.name
        server.shutdown()


def test_downloads_once(serve):
    original, copy = serve
    copy.write_bytes(original.read_bytes())
    assert be.datasets.wolf_capture_recapture().n_units == 87
    copy.unlink()
    assert be.datasets.wolf_capture_recapture().n_units == 87


def test_failed_downloads_say_what_to_do(serve):
    with pytest.raises(be.DataError, match=r"could not be downloaded.*BNP_ECOLOGY_DATA"):
        be.datasets.wolf_capture_recapture()
    serve[1].write_text("1 0\n")
    with pytest.raises(be.DataError, match="checksum"):
        be.datasets.wolf_capture_recapture()


def test_a_named_folder_must_hold_the_published_file(tmp_path, monkeypatch):
    monkeypatch.setenv("BNP_ECOLOGY_DATA", str(tmp_path))
    with pytest.raises(be.DataError, match="has no occupancy_data"):
        be.datasets.wolf_occupancy()
    (tmp_path / "occupancy_data.txt").write_text("1 0\n")
    with pytest.raises(be.DataError, match="checksum"):
        be.datasets.wolf_occupancy()


def test_wolf_sites_have_the_papers_counts(data_file):
    data_file("occupancy_data.txt")
    data = be.datasets.wolf_occupancy()
    assert np.bincount(data.histories.sum(axis=1)).tolist() == [3040, 89, 43, 27, 12]
    assert list(data.covariates) == ["effort_st", "altitude_st", "forestcover_st"]
