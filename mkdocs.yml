site_name: neural-mhe
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open from the disk
hooks: [manual/hooks.py]
theme:
  name: material
  font: false
  icon: {logo: material/chart-bell-curve-cumulative}
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]
extra: {generator: false}
extra_css: [extra.css]
plugins: [search]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true, toc_depth: 3}}]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - Overview: index.md
  - start.md
  - A first hour:
      - first-run.md
      - first-log.md
      - gallery.md
  - How to:
      - plants.md
      - coupled.md
      - logs.md
      - fitting.md
      - levels.md
      - unknowns.md
      - sensors.md
      - estimators.md
      - outputs.md
      - control.md
      - service.md
      - learning.md
      - recordings.md
      - export.md
      - pipeline.md
      - models.md
      - examples.md
      - long-jobs.md
      - extending.md
      - variants.md
      - troubleshooting.md
  - Reference:
      - glossary.md
      - reference/commands.md
      - reference/plant-keys.md
      - reference/config-keys.md
      - reference/python.md
      - formats.md
  - Reasons:
      - results.md
      - speed.md
      - methods.md
      - mathematics.md
      - architecture.md
