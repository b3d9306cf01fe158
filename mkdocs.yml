site_name: eadams_fem
site_description: Heat and reaction-diffusion problems, solved with an error bar
site_dir: build/site
use_directory_urls: false
strict: true

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - gallery.md
      - troubleshooting.md
  - Modelling:
      - problems.md
      - meshes.md
      - solving.md
      - steady.md
      - events.md
      - quantities.md
  - Accuracy:
      - total-error.md
      - method.md
      - accuracy.md
      - studies.md
      - verification.md
  - Without Python:
      - commands.md
      - case-files.md
      - results.md
      - clusters.md
  - How it works:
      - discretisation.md
      - exponential.md
      - implicit.md
      - paper.md
      - benchmarks.md
      - architecture.md
  - API:
      - api.md
      - reference.md

validation:
  nav: {omitted_files: warn}
  links: {anchors: warn, unrecognized_links: warn, absolute_links: warn}

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
  - toc:
      permalink: true
      # The same anchors as on GitHub, so that links hold in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_", "!^(attempt|orders|identity|bare_mesh|quantity)$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

hooks: [scripts/site_hooks.py]
