# `make docs` builds this site into build/site. It loads nothing from the network, and works from file://.
site_name: dfl
site_description: Decision-focused learning for electricity trading
site_dir: build/site
use_directory_urls: false
exclude_docs: /theme/

theme:
  name: readthedocs
  custom_dir: docs/theme
  highlightjs: false # It would come from a CDN. Pygments colours the code at build time instead.
  navigation_depth: 2
extra_css: [css/pygments.css, css/dfl.css]

hooks: [scripts/docs_site.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      css_class: highlight
  - pymdownx.magiclink
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false # One entry may describe several arguments.
              returns_multiple_items: false
              returns_named_value: false
            extensions: [scripts/docs_site.py:DoctestExamples]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Overview and results: overview.md
  - Tutorials:
      - first-comparison.md
      - export-to-orders.md
      - own-problem.md
      - arrays.md
  - Using dfl:
      - choosing.md
      - files.md
      - data.md
      - forecasts.md
      - python.md
      - comparing.md
      - daily-use.md
      - daily-checks.md
      - ledger.md
      - morning-job.md
      - sweeps.md
      - extending.md
      - own-inputs.md
  - Today's markets:
      - markets.md
      - best.md
      - day-ahead.md
      - real-time.md
      - reserves.md
      - sequence.md
      - battery-life.md
      - site.md
      - farm.md
      - adding-a-market.md
  - Methods:
      - losses.md
      - battery.md
      - wind.md
      - hydrogen.md
      - forests.md
      - storage-offers.md
  - Results:
      - benchmarks.md
      - speed.md
      - papers.md
  - Reference:
      - configuration.md
      - settings.md
      - glossary.md
      - upgrading.md
  # scripts/docs_site.py writes a page for each package that is named here.
  - API reference:
      - api/dfl.md
      - api/datamodules.md
      - api/datamodules.features.md
      - api/dfl.markets.md
      - api/dfl.problems.md
      - api/dfl.policies.md
      - api/dfl.models.md
      - api/dfl.losses.md
      - api/dfl.layers.md
      - api/dfl.optim.md
      - api/dfl.forest.md
      - api/dfl.trading.md
      - api/dfl.errors.md
  - Development:
      - architecture.md
      - contributing.md
