"""Searches with the C library."""

import ctypes

libc = ctypes.CDLL(None)
libc.strstr.restype = ctypes.c_void_p
libc.strlen.argtypes = [ctypes.c_void_p]


def tail_length(bases: str, motif: str) -> int:
    """The number of bases from the motif to the end."""
    buffer = ctypes.create_string_buffer(bases.encode())
    return int(libc.strlen(libc.strstr(buffer, motif.encode())))
