"""File names beyond ASCII, under the bare locale of cron and of many containers."""

import os
import sys


def restart_in_utf8() -> None:
    """Replace this process by one in Python's UTF-8 mode, if it could name no such file. GDAL takes names as UTF-8."""
    if os.name == "posix" and sys.getfilesystemencoding() == "ascii" and not sys.flags.utf8_mode:
        os.environ["PYTHONUTF8"] = "1"  # for the workers that it starts
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
