site_name: skr2
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
extra_css:
  - style.css
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - Overview: tutorials/index.md
      - Marker genes: tutorials/markers.md
      - Survival: tutorials/survival.md
      - A survey: tutorials/survey.md
      - A rare class: tutorials/rare-class.md
  - r2.md
  - screening.md
  - choosing.md
  - inputs.md
  - large-data.md
  - methods.md
  - screening-methods.md
  - validation.md
  - screening-validation.md
  - power.md
  - performance.md
  - limits.md
  - API reference:
      - api/screening.md
      - api/regression.md
      - api/importance.md
      - api/prediction.md
      - api/tests.md
      - api/results.md
      - api/plot.md
      - api/datasets.md
  - contributing.md
