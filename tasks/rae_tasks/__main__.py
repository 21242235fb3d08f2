"""`python -m rae_tasks` is `rae`."""

from rae_tasks.cli import command

if __name__ == "__main__":
    command()
