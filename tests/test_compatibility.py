"""Programs that were written against a release must keep working. What they stored is in storage/test_formats.py."""

import sys

from support import ROOT, shell

from rae_tasks import Register, register


def test_every_released_name_flag_file_field_and_band_is_still_there():
    released = (ROOT / "tests/stored/public-surface.txt").read_text("utf-8").splitlines()
    said = shell(sys.executable, ROOT / "tests/public_surface.py")
    assert said.returncode == 0, said.stderr
    assert len(released) > 800
    assert sorted(set(released) - set(said.stdout.splitlines())) == []


def test_an_empty_value_still_leaves_an_option_unset(easy, registered):
    unset = {"dem": [], "points": (), "template_mask": "", "reference_keep": [], "max_shift": None}
    assert Register(reference=easy[1], template=easy[2], out=registered.folder, **unset).complete()
    assert register(*easy[1:], registered.folder, **unset).digest == registered.digest
