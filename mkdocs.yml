site_name: bayes_msar
site_dir: build/site
use_directory_urls: false # so that the site opens from a folder
strict: true
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            filters: ["!^_"]
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
nav:
  - Start: [index.md, tutorial.md, migrating.md]
  - Worked cases:
      - cases/ozone.md
      - cases/network.md
      - cases/recessions.md
      - cases/risk.md
      - cases/outbreaks.md
      - cases/cycles.md
  - How to:
      - input.md
      - choosing.md
      - summaries.md
      - forecasting.md
      - air-quality.md
      - priors.md
      - cycles.md
      - transitions.md
      - families.md
      - counts.md
      - variance.md
      - several-series.md
      - many-series.md
      - going-on.md
  - Reference: [model.md, commands.md, api.md, reference.md, warnings.md, saved-files.md]
  - Methods: [algorithms.md, likelihood.md, sampler.md, experiments.md, performance.md, architecture.md]
