site_name: bamlearn
site_description: Explain and predict preferences with few Boolean attributes
site_dir: build/site
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Which estimator: index.md
  - Questions:
      - Who wins, and what divides my voters?: consensus.md
      - What will this voter prefer?: prediction.md
      - What does this ranker reward?: explaining-a-ranker.md
      - How few attributes explain everything?: exact.md
  - Tasks:
      - Reading your data: input.md
      - A page to hand on: report.md
      - Cross-validation and pipelines: cross-validation.md
      - Time limits, seeds and clusters: running.md
      - The command line: command-line.md
      - Saved models: saved-models.md
  - Look-up:
      - Reference: reference.md
      - Benchmarks: benchmarks.md
      - Proofs: proofs.md
      - Certificates: certificates.md
      - The search: search.md
      - Architecture: architecture.md

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
