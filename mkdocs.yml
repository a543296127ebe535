site_name: graphfm
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [tools/site_hooks.py]
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
markdown_extensions: [pymdownx.superfences, {pymdownx.highlight: {noclasses: true}}]
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            separate_signature: true
            show_signature_annotations: true
            show_labels: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Start: index.md
  - Guides:
      - guides/price-a-tower.md
      - guides/price-without-a-model.md
      - guides/roll-up-a-book.md
      - guides/run-a-renewal.md
      - guides/choose-the-shares.md
      - guides/apply-a-view.md
      - guides/annual-terms-on-oasis.md
      - guides/write-a-template.md
      - guides/from-oasis.md
      - guides/from-graphene.md
  - Reference:
      - reference/ledgers.md
      - reference/events.md
      - reference/models.md
      - reference/contracts.md
      - reference/wordings.md
      - reference/books.md
      - reference/pricing.md
      - reference/rollups.md
      - reference/decisions.md
      - reference/optimiser.md
      - reference/metrics.md
      - reference/oed.md
      - reference/oasis.md
      - reference/operations.md
      - reference/templates.md
      - reference/api.md
      - reference/docstrings.md
      - reference/files.md
      - reference/scale.md
  - The project:
      - upgrading.md
      - speed.md
      - architecture.md
      - contributing.md
