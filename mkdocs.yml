site_name: eqmodel
site_description: Design, simulation, calibration and optimisation of biological nitrogen removal
site_dir: build/site
# The site then opens from a folder, without a server.
use_directory_urls: false
exclude_docs: tools/
theme:
  name: material
  # No font is fetched from the network.
  font: false
  palette: {primary: blue grey, accent: teal}
  features: [navigation.tabs, navigation.footer]
extra_css: [style.css]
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
          paths: [.]
          options:
            docstring_style: numpy
            # A pydantic model's parameters are its fields, which a test checks.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/tools/plain_parameters.py]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - tutorial-records.md
  - How-to guides:
      - how-to/describe-a-plant.md
      - how-to/whole-plant.md
      - how-to/rate.md
      - how-to/simulate.md
      - how-to/optimize.md
      - how-to/trust.md
      - how-to/control.md
      - how-to/calibrate.md
      - how-to/sweep.md
      - how-to/design.md
      - how-to/laboratory.md
      - how-to/python.md
      - how-to/pyomo.md
      - how-to/kinetic-models.md
      - how-to/own-units.md
      - how-to/cache.md
      - how-to/troubleshoot.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/plant-files.md
      - reference/units.md
      - reference/expressions.md
      - reference/names.md
      - reference/kinetics-files.md
      - reference/study-files.md
      - reference/tables.md
      - reference/bundled.md
      - reference/codes.md
  - Explanation:
      - explanation/flowsheet.md
      - explanation/solvers.md
      - explanation/integration.md
      - explanation/optimization.md
      - explanation/control.md
      - explanation/estimation.md
      - explanation/kinetic-models.md
      - explanation/design-method.md
      - explanation/sewer.md
      - explanation/architecture.md
      - explanation/glossary.md
  - Appendix:
      - appendix/validation.md
      - appendix/performance.md
      - appendix/provenance.md
