site_name: jaxprice
site_description: A batch pricer for American options, written in JAX

theme:
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/book.md
      - tutorials/chain.md
      - tutorials/local-volatility.md
      - tutorials/nunes.md
  - How to:
      - contracts.md
      - books.md
      - risk.md
      - implied-vol.md
      - surfaces.md
      - calibration.md
      - credit.md
      - methods.md
      - accuracy.md
      - studies.md
      - large-runs.md
  - Reference:
      - api.md
      - reference.md
      - command-line.md
      - files.md
      - benchmarks.md
  - Theory:
      - models.md
      - smile-models.md
      - integral-equation.md
      - periods.md
      - finite-differences.md
      - first-passage.md
      - bounds.md
      - published-values.md
      - bibliography.md
  - Architecture: architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            heading_level: 3
            members: false
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
