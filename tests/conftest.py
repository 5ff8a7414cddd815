import os
import tempfile

import hypothesis
import jax

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# Commands under test must not touch the developer's own cache.
_cache = tempfile.TemporaryDirectory()
os.environ["XDG_CACHE_HOME"] = _cache.name
# Most of the suite's time is compilation, and workers compile many of the same kernels.
jax.config.update(
    "jax_compilation_cache_dir", os.environ.setdefault("QFMCT_TEST_CACHE", _cache.name)
)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
