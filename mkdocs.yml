site_name: sgemorley
strict: true
use_directory_urls: false # so that the site opens from a folder too
hooks: [scripts/site_hooks.py]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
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
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]
            docstring_options: { warnings: false }
nav:
  - Start:
      - Overview: index.md
      - install.md
      - tutorial.md
      - gallery.md
  - Using it:
      - meshes.md
      - materials.md
      - conditions.md
      - results.md
      - curved.md
      - errors.md
      - cells.md
      - dielectrics.md
      - dynamics.md
      - physics.md
      - deformation.md
      - limits.md
  - Behind it:
      - method.md
      - verification.md
      - performance.md
      - glossary.md
  - Reference:
      - api.md
      - reference.md
      - CHANGELOG.md
      - CONTRIBUTING.md
