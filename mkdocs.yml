site_name: pymg-optim
site_description: Microgrid problems with known optima, for pymoo and pygmo
site_dir: build/site
use_directory_urls: false  # So that the pages open from the disk.
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [scripts/docs_hooks.py]
theme:
  name: material
  font: false  # The pages request nothing from elsewhere.
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            heading_level: 2
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start here: index.md
  - Guides:
      - guides/drop-in.md
      - guides/compare.md
      - guides/archipelago.md
      - guides/plan-a-site.md
  - Sites:
      - examples/README.md
      - answer.md
      - solving.md
      - tariffs.md
      - sizing.md
      - incentives.md
      - machines.md
      - storage.md
      - heat.md
      - operate.md
      - uncertainty.md
      - problems/nets.md
      - planning.md
      - scenario.md
      - data-files.md
  - Studies:
      - problems/using.md
      - problems/compact.md
      - algorithms/using.md
      - studies.md
      - report.md
      - anytime.md
      - mg1.md
      - leaderboard.md
      - parallel.md
      - papers.md
  - The models:
      - problems/dispatch.md
      - power-flow.md
      - problems/network.md
      - problems/shipboard.md
      - problems/economic.md
      - problems/isolated.md
      - problems/sizing.md
      - problems/classic.md
      - problems/suites.md
  - The algorithms:
      - algorithms/catalogue.md
      - algorithms/auto.md
      - algorithms/pde.md
      - algorithms/sacide-r.md
      - algorithms/bso.md
      - algorithms/imkpso.md
      - algorithms/mbfoa.md
  - Reference:
      - command.md
      - api.md
      - pymg_problems.md
      - pymg_algorithms.md
      - pymg_studies.md
      - performance.md
      - upgrading.md
      - architecture.md
