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
  - Start here: index.md
  - Recipes: recipes.md
  - Questions:
      - How few attributes explain everything?: exact.md
      - Who wins, and what is a feature worth?: leaderboard.md
      - What divides my voters?: consensus.md
      - What will this voter prefer?: prediction.md
      - What share would this product win?: choices.md
      - What does this ranker reward?: explaining-a-ranker.md
      - What does this judge of texts reward?: judges.md
  - Tasks:
      - Reading your data: input.md
      - Alternatives with features: features.md
      - A page to hand on: report.md
      - Cross-validation and pipelines: cross-validation.md
      - Time limits, seeds and clusters: running.md
      - The command line: command-line.md
      - Saved models: saved-models.md
  - Look-up:
      - Glossary: glossary.md
      - Reference: reference.md
      - Benchmarks: benchmarks.md
      - How often a finding is false: findings.md
  - Methods:
      - Proofs: proofs.md
      - The exact model: methods/exact.md
      - The search: methods/search.md
      - Certificates: methods/certificates.md
      - The leaderboard: methods/leaderboard.md
      - The consensus model: methods/consensus.md
      - Prediction: methods/prediction.md
      - Scorecards: methods/scorecards.md
      - Reading: methods/reading.md
      - The report: methods/report.md
      - The saved format: methods/saved-format.md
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
