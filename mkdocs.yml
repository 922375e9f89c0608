site_name: gilgai
site_description: Batch and ensemble catchment hydrology
use_directory_urls: false  # so that the pages open from disk
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [manual.css]

theme:
  name: readthedocs
  highlightjs: false  # it would come from a CDN
  navigation_depth: 2

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - examples/README.md
  - Studies:
      - Kinds, simulation and sweeps: studies.md
      - calibration.md
      - diagnostics.md
      - sensitivity.md
      - uncertainty.md
      - catchments.md
      - ungauged.md
      - rainfall.md
      - yield.md
      - outlook.md
      - floods.md
      - scenarios.md
      - projections.md
      - runoff-errors.md
  - Working with gilgai:
      - records.md
      - formats.md
      - grids.md
      - reports.md
      - python.md
      - queue.md
      - team.md
      - clusters.md
  - Models:
      - daily-models.md
      - stanford.md
      - column.md
      - hillslope.md
      - perched.md
      - weather.md
  - Reference:
      - jobs.md
      - keys.md
      - parameters.md
      - commands.md
      - store.md
      - CHANGELOG.md
  - Evidence:
      - validation.md
      - performance.md
  - Development:
      - architecture.md
      - internals.md
      - CONTRIBUTING.md
