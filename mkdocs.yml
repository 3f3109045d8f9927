site_name: Black-box minimisation
site_description: Five methods for minimising expensive functions that have no gradient

theme:
  name: material
  font: false  # The site loads nothing from the network.
  features:
    - content.code.copy
    - navigation.sections
    - navigation.footer
    - search.highlight

nav:
  - Start: index.md
  - Choosing a method: choosing.md
  - Guide:
      - Running a minimisation: running.md
      - Fits, constraints, integers and noise: problems.md
      - Experiments by hand: ask-and-tell.md
      - What every run promises: promises.md
      - Moving from SciPy: scipy.md
      - Driving a simulator: command.md
      - Long runs: long-runs.md
      - Optuna and libEnsemble: frameworks.md
      - The journal's format: journal.md
  - Methods:
      - methods/bspline-sg.md
      - methods/dogs-z.md
      - methods/nowpac-rbf.md
      - methods/sgdf.md
      - methods/smolyak-sgo.md
      - methods/polish.md
      - methods/restarts.md
  - Benchmarks: benchmarks.md
  - API:
      - Every package: api/common.md
      - api/bspline-sg.md
      - api/dogs-z.md
      - api/nowpac-rbf.md
      - api/sgdf.md
      - api/smolyak-sgo.md
  - Architecture: architecture.md

exclude_docs: |
  *.py
  __pycache__/

hooks:
  - docs/hooks.py

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.arithmatex:
      generic: true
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
            docstring_style: numpy
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
