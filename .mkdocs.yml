# The manual as a site: mkdocs serve -f .mkdocs.yml
site_name: reconlang
site_dir: build/site
strict: true
use_directory_urls: false  # so that the built site also opens from a folder
exclude_docs: "*.py"

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site asks nothing of other servers
  palette:
    primary: blue grey
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Overview: index.md
  - tutorial.md
  - How-to guides:
      - how-to/historian.md
      - how-to/bad-meter.md
      - how-to/steam.md
      - how-to/stan.md
      - how-to/flow-table.md
      - how-to/bayesian.md
      - how-to/substances.md
      - how-to/stocks.md
      - how-to/editor.md
      - how-to/deploy.md
  - Reference:
      - language.md
      - data.md
      - interface.md
      - Python API: api.md
      - diagnostics.md
      - packages.md
      - parallel.md
      - windows.md
      - limits.md
      - glossary.md
  - Explanation:
      - methods.md
      - methods/least-squares.md
      - methods/gross-errors.md
      - methods/mcmc.md
      - methods/fuzzy.md
      - benchmarks.md
  - Development:
      - architecture.md
      - contributing.md
