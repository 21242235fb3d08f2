import ast
import re
from typing import get_args

from support import ROOT

from rae_core.model.records import Cause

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
