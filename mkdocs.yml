site_name: napari-deshadow
site_description: Remove shadows from photos by relighting their own pixels.
strict: true

theme:
  name: material
  font: false # A web font would make every page contact another host.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey

nav:
  - Home: index.md
  - Installation: installation.md
  - Tutorial: tutorial.md
  - Guides:
      - A drone survey: guides/survey.md
      - A folder of field photos: guides/folder.md
      - A page: guides/page.md
      - A time-lapse: guides/time-lapse.md
      - Scripting: scripting.md
  - Questions: faq.md
  - Glossary: glossary.md
  - Reference:
      - Python API: api.md
      - Commands: commands.md
      - How the commands behave: command-line.md
      - Widgets: widgets.md
      - Formats and limits: formats.md
      - Evaluation tools: evaluation.md
  - Background:
      - Method: method.md
      - The networks: network.md
      - Results: results.md
  - Contributing: contributing.md
  - Changelog: changelog.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - scripts/manual_hooks.py

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^(own|told|kept_valid)$"] # The last three are only aliases.
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
