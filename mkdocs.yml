site_name: distglm
site_description: Regression when the predictors are distances, and penalised additive models.
strict: true
# So that the built site also opens from a folder, without a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [README.md, CHANGELOG.md, src]

theme:
  name: material
  font: false
  palette: {primary: white}
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The docstrings word the types better than the annotations do.
            show_signature_annotations: false
            separate_signature: true
            line_length: 80
            merge_init_into_class: true
            inherited_members: true
            show_bases: false
            show_source: false
            show_root_toc_entry: false
            filters: ["!^_"]

nav:
  - Home: index.md
  - Start:
      - concepts.md
      - choosing.md
  - Tutorials:
      - Pricing: tutorials/pricing.md
      - Spectra: tutorials/spectra.md
      - Communities: tutorials/community.md
      - Several classes: tutorials/classes.md
  - Models:
      - adaptive.md
      - distance-models.md
      - local-and-pls.md
      - communities.md
      - additive-models.md
      - classes.md
      - formulas.md
  - Results:
      - inference.md
      - plots.md
      - pricing.md
      - reports.md
  - Running it:
      - command-line.md
      - model-files.md
      - scale.md
      - progress.md
      - from-dbstats.md
      - from-mgcv.md
  - Background:
      - methods.md
      - benchmarks.md
      - architecture.md
      - changelog.md
  - API reference:
      - reference/models.md
      - reference/inference.md
      - reference/plots.md
      - reference/metrics.md
      - reference/families.md
      - reference/terms.md
      - reference/penalties.md
      - reference/io.md
      - reference/exceptions.md
