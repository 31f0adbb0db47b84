site_name: closure-study
site_dir: build/docs
use_directory_urls: false  # So that the pages also open as plain files.
exclude_docs: |
  /results/

theme:
  name: material
  font: false  # The default is fetched from Google.
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]

nav:
  - Overview: index.md
  - Tutorials:
      - Your first study: tutorial.md
      - Your own equation: equations.md
      - An equation with two fields: two-fields.md
      - Your own closure: own-closure.md
      - Your own data: data.md
      - Your own solver: own-solver.md
      - Exporting to C, Fortran and ONNX: export.md
  - Guides:
      - Installing, and the doctor: install.md
      - Closures and baselines: closures.md
      - Lorenz 96 and 2-D turbulence: problems.md
      - Training: training.md
      - Searching: search.md
      - Reports: reports.md
      - MLflow and the registry: tracking.md
      - Resuming and extending: resuming.md
      - Running on a cluster: cluster.md
      - Running under Slurm: slurm.md
      - Your own Ray Tune experiment: tune.md
  - Reference:
      - Study files: study-files.md
      - Commands: commands.md
      - Storage: storage.md
      - Python API:
          - study: reference/study.md
          - search_spaces: reference/search_spaces.md
          - trainables: reference/trainables.md
          - analysis: reference/analysis.md
          - closures: reference/closures.md
  - Background:
      - The method: method.md
      - Reproducing the paper: paper.md
      - Performance: performance.md
      - Development: development.md

# A warning fails `make docs`.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/links]  # Made by the Makefile.
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_overloads: false
            show_root_full_path: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
