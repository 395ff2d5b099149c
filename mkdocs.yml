site_name: optauction
site_description: Write the allocation problem, and get its optimal truthful auction, with proof.
copyright: The optauction contributors, under the MIT licence
strict: true
use_directory_urls: false  # so that the built site opens from a folder, without a server
exclude_docs: |
  site_hooks.py
  __pycache__/
hooks:
  - docs/site_hooks.py

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: ["docs/site_hooks.py:ChoicesHaveNoDefault"]
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Price your own rules: linear.md
      - Set caps and reserves: rules.md
      - Charge core prices: core.md
      - Derive an auction: derive.md
      - Test your own mechanism: own-mechanism.md
      - Benchmark your own solver: own-solver.md
      - Prove an outcome: proofs.md
      - Check someone's result: check.md
      - Explain a result: explain.md
      - Send results on: reports.md
  - Reference:
      - Auctions:
          - Overselling: overselling.md
          - Interference: interference.md
          - Greedy: greedy.md
          - Bandwidth: bandwidth.md
          - Online: online.md
      - Priors: priors.md
      - Guarantees: guarantees.md
      - Files:
          - Formats: formats.md
          - Tables: tables.md
          - Benchmark files: benchmark-files.md
          - Limits: limits.md
      - Audits: audit.md
      - Simulation and plots: simulation.md
      - Command line: cli.md
      - Python API: api.md
      - Functions and classes: docstrings.md
      - Glossary: glossary.md
      - Papers: papers.md
      - Dependencies: dependencies.md
  - Explanation:
      - Benchmarks: benchmarks.md
      - Differences from the papers: differences.md
      - The papers' experiments: experiments.md
      - Methods and certificates:
          - Certificates: explanation/certificates.md
          - Overselling: explanation/overselling.md
          - Interference: explanation/interference.md
          - Bandwidth: explanation/bandwidth.md
          - Linear: explanation/linear.md
          - Core prices: explanation/core.md
          - Batches: explanation/batches.md
      - Architecture: architecture.md
      - The engine: engine.md
