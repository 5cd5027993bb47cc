# The manual as a site: `make docs`. It asks nothing of any other host, when it is built or read.
site_name: Rillwatch
site_dir: build/manual
use_directory_urls: false  # so that it opens from a folder, with no server
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: /_build/
hooks: [docs/_build/hooks.py]
watch: [README.md]

theme:
  name: readthedocs
  highlightjs: false  # it comes from a CDN; Pygments colours the code at build time
  navigation_depth: 2
extra_css: [manual.css]

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences:
      custom_fences:
        - {name: math, class: arithmatex, format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format {kwds: {mode: generic}}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [cli, config, protocol, server, station, surface]
          options:
            allow_inspection: false
            filters: public
            merge_init_into_class: true
            members_order: alphabetical
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - demo.md
      - glossary.md
      - status.md
  - Build a rig:
      - plan.md
      - build.md
      - controller.md
      - station.md
      - calibration.md
      - check.md
  - Run a server:
      - server.md
      - deploy.md
      - access.md
      - alerts.md
      - pages.md
      - sizing.md
      - upgrading.md
  - Survey a plot:
      - field/frame.md
      - field/tape.md
      - field/triangle.md
      - field/video.md
      - field/surveyed.md
  - Read the results:
      - results.md
      - analysis.md
      - weather.md
      - exports.md
      - data.md
  - Methods and limits:
      - methods.md
      - accuracy.md
      - limits.md
  - Look up:
      - site-folder.md
      - history.md
      - files.md
      - api.md
      - protocol.md
  - Python:
      - python/index.md
  - Contribute:
      - contributing.md
      - extending.md
      - architecture.md
