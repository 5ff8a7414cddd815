site_name: qfmct-jax
site_dir: build/site
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
markdown_extensions: [tables, pymdownx.superfences]
validation:
  anchors: warn
  omitted_files: warn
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
            show_signature_annotations: false
            separate_signature: true
            inherited_members: true
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
nav:
  - index.md
  - Guide:
      - tutorial.md
      - factorial.md
      - trial.md
      - experiments.md
      - ratings.md
      - many-responses.md
      - models.md
      - planning.md
      - choosing.md
      - migrating.md
      - extending.md
  - Reference:
      - interface.md
      - api.md
      - files.md
      - formats.md
      - studies.md
      - upgrading.md
      - development.md
  - Appendices:
      - method.md
      - validation.md
      - performance.md
