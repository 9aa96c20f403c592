import numba.core.caching

from bnp_ecology.numerics import compiled


def test_without_a_writable_folder_it_compiles_in_memory_and_says_how_to_cache(monkeypatch, caplog):
    # Numba is left with no place that it could write to.
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    compiled._explain_caching.cache_clear()

    def double(x):
        return 2 * x

    def ignore(x):
        pass

    assert compiled.kernel(double)(21) == 42
    assert compiled.callback(ignore, numba.float64).address
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
