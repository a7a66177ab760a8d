"""Recognise a lack of memory in the many forms that libraries give it, and say what cures it."""

import errno
import re
import signal

from phosdia.machine.limits import address_limit_bytes, available_memory

_AMPLE_ADDRESS_BYTES = 4e9  # A judgement. Under 1.6 GB, even a tiny job runs out.
_NO_THREAD = "can't start new thread|Failed to launch worker thread"  # Python's and Arrow's words.
_SIGNS = re.compile(
    "|".join(
        (
            _NO_THREAD,
            "Cannot allocate memory",  # ENOMEM as text, from a failed mmap in Arrow, safetensors or Rust
            "bad_alloc|bad allocation",  # C++, from XGBoost, torch or LLVM
            "[Cc]an't allocate memory|DefaultCPUAllocator: not enough memory|CUDA (error: )?out of memory",  # torch
            r"[mr]e?alloc of size \d+ failed",  # Arrow
            "failed to map segment from shared object|cannot map zero-fill pages",  # an import
            "Memory allocation failed|C error: out of memory|^out of memory$",  # lxml, pandas, SQLite
            "Error -4 while",  # zlib
        )
    )
)


def shortage_behind(error: BaseException) -> BaseException | None:
    """The lack of memory that `error` is, or that it was raised in answer to.

    A reader cannot foresee every form, and may take one for a damaged file. Python keeps the first error even
    after `raise ... from None`, so it is found here, for all readers at once.
    """
    seen: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in seen:
        seen.append(cause)
        cause = cause.__cause__ or cause.__context__
    return next(filter(_is_shortage, reversed(seen)), None)


def raise_if_shortage(error: BaseException) -> None:
    """For a reader whose callers may pass over a file that it calls damaged."""
    if shortage := shortage_behind(error):
        raise MemoryError(str(shortage)) from error


def explain(shortage: BaseException) -> str:
    said = " ".join(str(shortage).split())[:300].rstrip(".")
    memory, addresses = available_memory(), address_limit_bytes()
    sentences = [f"Memory ran out ({said})." if said else "Memory ran out."]
    if addresses is not None:
        sentences.append(
            f"`ulimit -v` or `ulimit -d` holds each process to {addresses / 1e9:.1f} GB: lift that."
        )
    if re.search(_NO_THREAD, said):
        sentences.append("A limit on threads, such as `ulimit -u`, has the same effect.")
    sentences.append(
        f"The memory of {memory.set_by} is {memory.limit_bytes / 1e9:.1f} GB. Give phosdia more, or use fewer "
        "threads (--threads) or a smaller library, and run it again. Finished steps are kept."
    )
    return " ".join(sentences)


def warning_of_address_limit() -> str | None:
    """To be given beforehand, since gRPC and BLAS end the process without a word when they are refused memory."""
    limit = address_limit_bytes()
    if limit is None or limit >= _AMPLE_ADDRESS_BYTES:
        return None
    return (
        f"Warning: `ulimit -v` or `ulimit -d` holds each process to {limit / 1e9:.1f} GB. That counts memory "
        "which is only reserved, so phosdia may run out, or end without a message. If it does, lift the limit."
    )


def error_of_exit(what: str, exit_code: int) -> Exception:
    """For a child process that ended without a word. `what` is its work, as in "the search of a.mzML"."""
    if exit_code in (-signal.SIGKILL, 128 + signal.SIGKILL):  # The signal of Linux's out-of-memory killer.
        return MemoryError(f"{what} was killed, most likely for lack of memory")
    if address_limit_bytes() is not None:
        # BLAS, LLVM and Arrow end the process when they are refused memory.
        return MemoryError(f"{what} ended with exit code {exit_code}, most likely for lack of memory")
    return RuntimeError(f"{what} ended with exit code {exit_code}")


def _is_shortage(error: BaseException) -> bool:
    if isinstance(error, MemoryError):
        return True
    if isinstance(error, OSError) and error.errno:
        return error.errno == errno.ENOMEM
    # Our own messages quote users' text, which may hold any words.
    is_ours = type(error).__module__.startswith("phosdia")
    return not is_ours and bool(_SIGNS.search(str(error)))
