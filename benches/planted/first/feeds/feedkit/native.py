"""Calls into the C library."""

import ctypes
import locale

libc = ctypes.CDLL("libc.so.6")
libc.fopen.restype = ctypes.c_void_p
libc.fputs.argtypes = [ctypes.c_char_p, ctypes.c_void_p]
libc.fclose.argtypes = [ctypes.c_void_p]


def append(path: str, text: str) -> None:
    stream = libc.fopen(path.encode(), b"a")
    libc.fputs(text.encode(), stream)
    libc.fclose(stream)


def month_name(month: int) -> str:
    address = libc.nl_langinfo(locale.MON_1 + month - 1)
    return ctypes.string_at(address).decode()
