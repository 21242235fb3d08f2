import ast
import re
import shlex
import subprocess
import sys
from typing import get_args

import pytest
import yaml
from support import ROOT

import rae_tasks
from rae_core.model.records import Cause
from rae_tasks.cli.parser import build_parser, given_options
from rae_tasks.planning.options import OPTIONS

GUIDE = (ROOT / "docs/reading-results.md").read_text()
QUOTES = [quote for cell in re.findall(r'^\| (".*?") \|', GUIDE, re.M) for quote in re.findall(r'"(.*?)"', cell)]


def sentences_in(node):
    """Its strings, with … for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # a docstring
        for child in ast.iter_child_nodes(node):
            yield from sentences_in(child)


def test_the_guide_explains_every_cause_of_a_refusal():
    assert re.findall(r"^\| `([a-z ]+)` \|", GUIDE, re.M)[1:] == list(get_args(Cause))


def test_the_guide_quotes_only_what_the_product_says_and_every_warning_about_the_fit():
    sources = [path for folder in ("rae_core", "tasks") for path in (ROOT / folder).rglob("*.py")]
    said = {path: list(sentences_in(ast.parse(path.read_text()))) for path in sources}
    everything = "\n".join(sentence for sentences in said.values() for sentence in sentences)
    assert len(QUOTES) > 25
    assert [quote for quote in QUOTES if quote not in everything] == []
    warnings = [each for each in said[ROOT / "rae_core/stages/accuracy/warnings.py"] if len(each) > 90]
    assert len(warnings) > 5
    assert [warning for warning in warnings if not any(quote in warning for quote in QUOTES)] == []


def commands_in(text):
    """The lines of code that run `rae`, without what a shell does before and after."""
    blocks = re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S) + re.findall(r"^ {4,}(\S.*)", text, re.M)
    lines = "\n".join(blocks).replace("\\\n", " ").splitlines()
    found = (re.search(r"(?:^|\| )rae ([^|<>&]*)", line) for line in lines)
    return [shlex.split(each[1].rstrip("\\"), comments=True) for each in found if each]


def test_every_command_of_the_manual_has_the_right_words_and_values():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    commands = [words for page in pages for words in commands_in(page.read_text())]
    assert len(commands) > 40
    for words in commands:
        given_options(build_parser().parse_args(words))


def test_every_link_between_pages_leads_to_a_file_and_a_heading():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor and target.exists() else []
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", folder], cwd=ROOT, check=True)
    return folder


def test_the_site_lists_every_option_and_can_search_for_it(site):
    page, index = ((site / name).read_text("utf-8") for name in ("options.html", "search/search_index.json"))
    for option in OPTIONS.values():
        flag = option.flag.replace("--template-", "--reference-")
        assert f"<strong><code>{flag}</code></strong>" in page, flag
        assert flag in index, flag


def test_the_site_and_the_repository_list_every_public_name(site):
    page, listed = (site / "api.html").read_text("utf-8"), (ROOT / "docs/api.md").read_text("utf-8")
    for name in rae_tasks.__all__:
        assert f'<h2 id="{name.lower()}">' in page, name
        assert f"`{name}`" in listed, name
    assert "warp(image=None, *" in page


def test_every_command_is_listed():
    commands = re.findall(r"^ {4}(\w+)", build_parser().format_help(), re.M)
    listed = (ROOT / "docs/options.md").read_text("utf-8")
    assert len(commands) > 10
    assert [name for name in commands if f"`rae {name}" not in listed] == []


def test_the_readme_links_each_part_and_each_part_links_its_pages():
    parts = [pages for part in yaml.safe_load((ROOT / "mkdocs.yml").read_text())["nav"][1:] for pages in part.values()]
    for index, *pages in parts:
        assert f"](docs/{index})" in (ROOT / "README.md").read_text("utf-8")
        text = (ROOT / "docs" / index).read_text("utf-8")
        assert [page for page in pages if f"]({page})" not in text] == []


def test_the_manual_stays_short_enough_to_finish():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    assert sum(len(page.read_text("utf-8").split()) for page in pages) < 30_000
