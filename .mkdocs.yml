site_name: skr2
theme: readthedocs
exclude_docs: make_api.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - r2.md
  - screening.md
  - choosing.md
  - examples.md
  - inputs.md
  - large-data.md
  - methods.md
  - validation.md
  - performance.md
  - limits.md
  - api.md
  - contributing.md
