"""Compiled kernels and the threads that run them."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from threadpoolctl import threadpool_limits

from corthick.errors import InputError

prange: Callable[..., range] = numba.prange


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # No fast maths: with it, freshly compiled and cached kernels round differently.
    options |= {"error_model": "numpy", "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install folder nor the home folder can hold a cache
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function for one thread, and cache the machine code."""
    return _compile(function)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """Compile a small function into each kernel that calls it."""
    return _compile(function, inline="always")


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a function that makes no arrays: its inlined calls then count no references."""
    return _compile(function, _nrt=False)


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function whose `prange` loops use every thread.

    An iteration may write only its own outputs and may not sum into a shared total: that keeps
    results independent of the thread count.
    """
    only_prange = dict.fromkeys(["comprehension", "reduction", "inplace_binop", "setitem", "numpy"], False)
    return _compile(function, parallel=numba.core.cpu_options.ParallelOptions(only_prange))


def available_cores() -> int:
    """The cores this process may use, which on a cluster is fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The limit now in force, for pools of our own."""
    return int(numba.get_num_threads())


@contextmanager
def limit_threads(threads: int | None) -> Iterator[None]:
    """Run kernels on `threads` threads (default: every available core).

    BLAS gets one: its problems here are small, and its sums depend on how they are split.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads must be 1 or more, not {threads}.")
    before = thread_count()
    numba.set_num_threads(min(threads or available_cores(), numba.config.NUMBA_NUM_THREADS))
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            yield
    finally:
        numba.set_num_threads(before)
