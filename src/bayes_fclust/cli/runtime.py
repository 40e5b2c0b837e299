"""What a command sets up around its work: the compilation cache, and a Dask client."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

import click

from bayes_fclust.errors import InputError

INTERRUPTED = 130  # the shell's status for Ctrl-C
CONNECT_SECONDS = 10.0


def use_compilation_cache() -> None:
    """Keep compiled code in the user's cache folder, unless JAX has its own or none can be had."""
    import jax
    import platformdirs

    # A damaged entry or a full disk costs only a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if os.environ.get("JAX_COMPILATION_CACHE_DIR") is not None:
        return
    try:
        folder = platformdirs.user_cache_path("bayes-fclust", appauthor=False) / "jax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """The executor of the Dask scheduler at an address; None, for local threads, without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'bayes-fclust[dask]'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f'--scheduler: no Dask scheduler answers at "{address}" ({error}). Give the address '
            "that `dask scheduler` prints, or leave the flag out to run here."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn("The scheduler has no workers yet; waiting for one.", stacklevel=1)
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker, ImportError, OSError) as error:
            raise click.ClickException(
                f"The Dask cluster could not finish the run ({error!r}). Check that it is up and "
                "that it has this version of bayes-fclust, then repeat the command with --resume."
            ) from None
