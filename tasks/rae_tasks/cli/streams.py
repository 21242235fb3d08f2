"""Standard streams that are closed or broken, as under some daemons and schedulers."""

import contextlib
import io
import os
import sys
from typing import Any


def mend_streams() -> None:
    """Point closed streams at the null device, and let no notice that cannot be written end the command.

    Else the next file to be opened would take a closed stream's number, and GDAL would write its notices into it.
    """
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(number, True)
    os.close(number)
    if sys.stdout is None:
        sys.stdout = io.TextIOWrapper(io.FileIO(1, "w", closefd=False))
    if sys.stderr is None or not sys.stderr.isatty():
        notices, encoding = _Notices(2, "w", closefd=False), getattr(sys.stderr, "encoding", None)
        sys.stderr = io.TextIOWrapper(notices, encoding, "backslashreplace", write_through=True)


class _Notices(io.FileIO):
    def write(self, data: Any, /) -> int:
        with contextlib.suppress(OSError):
            super().write(data)
        return len(data)
