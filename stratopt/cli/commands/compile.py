"""`stratopt compile`."""

import gc
import signal

from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing, printable
from stratopt.base.notices import notify
from stratopt.base.progress import finish, tell
from stratopt.cli.flags.parsing import flag


def _start_worker(thresholds: tuple[int, int, int]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command hears Ctrl-C, and ends its workers
    gc.set_threshold(*thresholds)


def _rehearse_in_processes(workers: int) -> None:
    """Numba compiles one kernel at a time in a process, so threads would gain nothing."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, as_completed

    from stratopt.cli.rehearsals import REHEARSALS, rehearse

    context, count = multiprocessing.get_context("spawn"), len(REHEARSALS)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(workers, count), context, _start_worker, (gc.get_threshold(),))
    with pool:
        try:
            futures = [pool.submit(rehearse, number) for number in range(count)]
            for done, _ in enumerate(as_completed(futures), 1):
                tell(f"Compiling kernels: {done} of {count} parts", done / count)
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def compile(
    *, workers: int | None = flag("How many processes; by default one for each core.")
) -> None:
    """Compile every kernel now, so that no later command has to.

    The code is kept in NUMBA_CACHE_DIR if that is set, and otherwise beside the package.

    Example:
      stratopt compile --workers 4
    """
    from stratopt.base.threads import worker_count
    from stratopt.cli.rehearsals import REHEARSALS, rehearse
    from stratopt_kernels.disk_cache import writable_folder
    from stratopt_kernels.jit import every_kernel

    if not (kernels := every_kernel()):
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled. Unset it.")
    if (folder := writable_folder()) is None:
        raise InputError(
            "There is no folder to keep compiled kernels in. Set NUMBA_CACHE_DIR to one that can "
            "be written, here and in later runs."
        )
    tell("Compiling kernels", 0.0)
    if (workers := worker_count(workers)) > 1:
        _rehearse_in_processes(workers)
    # This also makes up for a worker that failed, and for two that saved one kernel at once.
    for number in range(len(REHEARSALS)):
        tell("Compiling what is left", number / len(REHEARSALS))
        rehearse(number)
    finish()
    if missed := [name for name, kernel in kernels.items() if not kernel.signatures]:
        notify(f"Left to compile on first use: {listing(missed, len(missed))}.")
    print(printable(f"{counted(len(kernels) - len(missed), 'kernel')} compiled, in {folder}"))
