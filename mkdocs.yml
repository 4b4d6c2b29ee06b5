site_name: consensim
theme:
  name: material
  font: false # no request leaves the reader's machine
  features: [navigation.sections]
strict: true
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/site_hooks.py]
exclude_docs: site_hooks.py
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            preload_modules: [agent, scenarios]
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            docstring_options: { warnings: false }
