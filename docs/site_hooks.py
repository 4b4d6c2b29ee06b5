"""What `make docs` does to the pages, so that they can stay plain Markdown."""

import re
from pathlib import Path

import consensim

NAMED_FENCE = re.compile(r"^```(\w+) (\S+)$", re.MULTILINE)


def on_config(config):
    """The navigation is that of the index."""
    groups = (Path(config.docs_dir) / "index.md").read_text(encoding="utf-8").split("\n## ")[1:]
    config.nav = [{"Index": "index.md"}] + [
        {group.partition("\n")[0]: [{title: page} for title, page in re.findall(r"\| \[(.+?)\]\((.+?)\)", group)]}
        for group in groups
    ]


def on_page_markdown(markdown, **_):
    public = "\n\n".join(f"::: consensim.{name}" for name in consensim.__all__)
    return NAMED_FENCE.sub(r'```\1 title="\2"', markdown).replace("::: consensim\n", public + "\n")
