# `make site` builds the manual into site/, and `.venv/bin/mkdocs serve` shows it.
site_name: QuickFlex
site_description: Real-time TSO-DSO co-simulation with flexibility regions
strict: true

theme:
  name: readthedocs
  # Pygments colours the code instead, so a page loads nothing from the network.
  highlightjs: false
  navigation_depth: 2
extra_css: [site/manual.css, site/code.css]
plugins: [search]
hooks: [docs/site/hooks.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

exclude_docs: "*.py"
not_in_nav: /repository/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start here:
      - Tutorial: tutorial.md
      - Coordination: coordination.md
      - Glossary: glossary.md
      - Limits: limits.md
  - Tasks:
      - What coordination saves: yardsticks.md
      - Storage: storage.md
      - Energy on time: energy.md
      - Controls: controls.md
      - Forecast errors: uncertainty.md
      - Three phases: three-phase.md
      - Several infeeds: infeeds.md
      - Many DSOs: many-dsos.md
      - Fallbacks and resuming: faults.md
      - Studies: studies.md
      - Comparing: comparing.md
      - Looking at results: report.md
      - Streaming: streaming.md
      - mosaik: mosaik.md
      - Your own scheme: schemes.md
  - Reference:
      - Commands: commands.md
      - Python: python.md
      - Grids: grids.md
      - Resources: resources.md
      - Forecasts: forecasts.md
      - Series: series.md
      - Scenarios: scenarios.md
      - What combines: combinations.md
      - Results: results.md
      - Protocol: protocol.md
  - Methods:
      - Regions: regions.md
      - Formulations: formulations.md
      - Dispatch: dispatch.md
      - The solver: solver.md
      - Local optima: local-optima.md
  - The project:
      - Performance: performance.md
      - The paper: paper.md
      - Architecture: architecture.md
      - Contributing: contributing.md
