# The manual as a site: `make site`, then open build/site/index.html. It needs no server and no connection.
site_name: Finescale
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  custom_dir: scripts/manual
  highlightjs: false # it would be fetched from the internet
  navigation_depth: 2
extra_css: [manual.css]
hooks: [scripts/manual/hooks.py]

nav:
  - Overview: index.md
  - Start:
      - install.md
      - tutorial.md
      - gallery.md
  - Make a map:
      - tasks.md
      - recipes.md
      - transfer.md
      - sizes.md
      - parts.md
      - series.md
      - finer.md
  - Bring your data:
      - inputs.md
      - tables.md
      - vectors.md
      - opendata.md
  - Use the result:
      - report.md
      - results.md
      - uncertainty.md
  - Choose a method:
      - which-method.md
      - methods/auto.md
      - methods/arealweighting.md
      - methods/pycnophylactic.md
      - methods/dissever.md
      - methods/laplacelm.md
      - methods/atprk.md
      - methods/bayesianregression.md
      - methods/cnn.md
      - methods/contrasts.md
  - Reference:
      - parameters.md
      - python.md
      - formats.md
      - reference/inputs.md
      - reference/runs.md
      - reference/tables.md
      - reference/vectors.md
      - reference/opendata.md
      - reference/transfer.md
      - reference/sizes.md
      - reference/parts.md
      - reference/series.md
      - reference/finer.md
      - reference/uncertainty.md
      - reference/install.md
  - The methods in detail:
      - reference/auto.md
      - reference/arealweighting.md
      - reference/pycnophylactic.md
      - reference/dissever.md
      - reference/laplacelm.md
      - reference/atprk.md
      - reference/bayesianregression.md
      - reference/cnn.md
      - reference/contrasts.md
  - Measurements and design:
      - accuracy.md
      - performance.md
      - architecture.md
