"""The manual's examples run, and print what it shows."""

import ast
import inspect
import json
import os
import re
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import nbformat
import pytest
from nbclient import NotebookClient
from support.browsers import browsing, serving_files
from support.commands import SCRIPTS
from support.expected import ROOT
from support.needs import needs

import consensim
from agent.algorithms import BUILT_IN
from agent.algorithms.base import sends_by_link
from scenarios.json_schema import json_schema
from scenarios.loading import BUNDLED

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# An optional comment, the language, the name of a file to write, and the text.
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+) ?([^\n]*)\n(.*?)```", re.DOTALL)
PAGES_BY_TERM = {
    "Byzantine": "attacks",
    "event-triggered": "sending",
    "nonsmooth": "nonsmooth",
    "asynchronous": "asynchronous",
    "quantisation": "links",
    "time-varying graph": "time-varying",
    "decentralised": "",
    "multi-agent": "",
    "hardware-in-the-loop": "devices",
    "stability chart": "stability",
}


def shell(script):
    environment = os.environ | {"PATH": f"{SCRIPTS}:{os.environ['PATH']}:/usr/sbin"}
    options = {"stdout": subprocess.PIPE, "text": True, "env": environment, "start_new_session": True}
    with subprocess.Popen(["bash", "-ec", script], **options) as process:
        try:
            output = process.communicate(timeout=200)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, script
    return output


def comparable(text):
    """Without line breaks, and without the numbers that are only rounding."""
    return re.sub(r"[\d.]+e-(08|09|1\d)|(?<=within )0(?= )", "tiny", " ".join(text.split()))


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples(page):
    output, python = "", []
    for comment, language, name, text in BLOCK.findall(page.read_text()):
        if comment.startswith("not run: "):
            continue
        if name:
            Path(name).write_text(text)
        elif language == "sh":
            if "mosquitto -c" in text:
                needs("mosquitto")
            output = shell(text)
        elif language == "python":
            python.append(text)
        else:
            assert language == "text"
            assert comparable(text) in comparable(output)
    subprocess.run([sys.executable, "-c", "\n".join(python)], check=True)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\((.+?\.md)\)", (ROOT / "docs/index.md").read_text()))
    assert listed == {page.name for page in PAGES} - {"README.md", "index.md"}


@pytest.mark.parametrize("base", [consensim.Algorithm, consensim.Cost, consensim.Effect])
def test_every_trait_has_a_docstring_for_the_reference(base):
    body = ast.parse(inspect.getsource(base)).body[0].body
    traits = [(line, following) for line, following in pairwise(body) if isinstance(line, ast.AnnAssign)]
    assert traits
    assert [line.target.id for line, following in traits if not isinstance(following, ast.Expr)] == []


def test_the_page_on_plugins_names_all_of_the_inbox():
    page = (ROOT / "docs/plugins.md").read_text()
    names = [name for name in dir(consensim.Inbox) if not name.startswith("_")]
    assert [name for name in names if not re.search(f"`{name}[`(]", page)] == []


def test_the_page_on_devices_names_what_each_algorithm_sends():
    rows = re.findall(r"^\| (`[\w`, -]+) \| (`[\w`, ]+) \|$", (ROOT / "docs/devices.md").read_text(), re.MULTILINE)
    listed = {
        name: set(re.findall(r"`(.+?)`", parts)) for names, parts in rows for name in re.findall(r"`(.+?)`", names)
    }
    assert listed == {each.name: {"x", *each.shared} for each in BUILT_IN if not sends_by_link(each)}


@pytest.mark.slow
def test_the_notebook_runs_and_draws():
    notebook = NotebookClient(nbformat.read(ROOT / "docs/examples/tour.ipynb", 4), timeout=200).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.output_type for output in outputs] == ["execute_result"] * 4
    assert "<img" in outputs[1].data["text/html"]
    assert all("image/svg+xml" in output.data for output in outputs[2:])


def test_the_published_schema_is_current_and_fits_the_bundled_scenarios():
    schema = json.loads((ROOT / "docs/scenario.schema.json").read_text())
    assert schema == json.loads(json_schema())
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    for path in BUNDLED.glob("*.toml"):
        validator.validate(tomllib.loads(path.read_text()))
    assert not validator.is_valid({"graph": {"edgse": []}})


@pytest.mark.slow
def test_the_manual_builds_and_its_search_leads_first_to_the_right_page(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path / "site"]
    subprocess.run(build, cwd=ROOT, check=True, env=os.environ | {"NO_MKDOCS_2_WARNING": "true"})
    found = {}
    with serving_files("site") as address, browsing(address) as page:
        for term in PAGES_BY_TERM:
            page.goto(f"{address}?q={term}")
            first = page.locator(".md-search-result__item a").first.get_attribute("href")
            found[term] = urlsplit(first).path.strip("/")
    assert found == PAGES_BY_TERM
