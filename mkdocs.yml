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
  - Guides:
      - Tutorial: tutorial.md
      - Coordination: coordination.md
      - Energy on time: energy.md
      - Several infeeds: infeeds.md
      - Many DSOs: many-dsos.md
      - Studies: studies.md
      - Your own scheme: schemes.md
      - Streaming: streaming.md
  - Inputs:
      - Grids: grids.md
      - Resources: resources.md
      - Controls: controls.md
      - Forecasts: forecasts.md
      - Series: series.md
      - Scenarios: scenarios.md
  - Outputs and interfaces:
      - Commands: commands.md
      - Python: python.md
      - Results: results.md
      - Reports: report.md
      - Protocol: protocol.md
      - mosaik: mosaik.md
  - Methods:
      - Regions: regions.md
      - Local optima: local-optima.md
      - The solver: solver.md
      - Formulations: formulations.md
      - Three phases: three-phase.md
      - Dispatch: dispatch.md
      - Comparing: comparing.md
      - The paper: paper.md
  - The project:
      - Performance: performance.md
      - Architecture: architecture.md
      - Limits: limits.md
      - Contributing: contributing.md
