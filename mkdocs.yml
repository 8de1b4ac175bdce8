site_name: infla
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - gallery.md
  - functions.md
  - operators.md
  - solving.md
  - accuracy.md
  - precision.md
  - equations.md
  - pieces.md
  - eigenvalues.md
  - ends.md
  - parameters.md
  - time.md
  - linalg.md
  - spaces.md
  - rectangles.md
  - paper.md
  - saving.md
  - sweeps.md
  - performance.md
  - limits.md
  - scipy.md
  - translating.md
  - reference.md
  - architecture.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/package]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
