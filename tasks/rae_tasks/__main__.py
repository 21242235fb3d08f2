"""`python -m rae_tasks` is `rae`."""

import sys

from rae_tasks.cli import main

if __name__ == "__main__":
    sys.exit(main())
