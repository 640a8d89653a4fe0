"""`pytest --rehearsed`: fail each test in which the library needs code that `compile` leaves out.

So every test of the library also holds `stratopt compile` to its promise, whatever is in the cache.
"""

import sys

from numba.core.compiler_lock import global_compiler_lock

from stratopt.cli.rehearsals import REHEARSALS, rehearse
from stratopt_kernels.jit import every_kernel


def watch(name, kernel, unrehearsed):
    """From now on, list each new signature for which the library calls this kernel."""
    compile_or_load = kernel.compile

    def watched(signature):
        caller = sys._getframe(1)
        while caller.f_globals.get("__name__", "").startswith("numba."):
            caller = caller.f_back
        module = caller.f_globals.get("__name__", "")
        # The lock is held where one kernel is compiled as a part of another.
        if module.startswith("stratopt.") and not global_compiler_lock.is_locked():
            unrehearsed.append(f"{module}:{caller.f_lineno} calls {name} with {signature}")
        return compile_or_load(signature)

    kernel.compile = watched


def rehearse_and_watch():
    for number in range(len(REHEARSALS)):
        rehearse(number)
    unrehearsed = []
    for name, kernel in every_kernel().items():
        watch(name, kernel, unrehearsed)
    return unrehearsed
