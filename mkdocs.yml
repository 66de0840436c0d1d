site_name: mcunc
site_description: Monte Carlo uncertainty propagation (JCGM 101) for solar radiometry
site_dir: build/site
use_directory_urls: false # so that the pages open from the disk, with no server
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network; Pygments colours the code instead
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            heading_level: 3
            members: [plot, to_dict, to_xarray, draws] # the other methods are not public

nav:
  - Home: index.md
  - Tutorials:
      - validate.md
      - low-sun.md
      - assumptions.md
      - pvlib.md
      - station-year.md
      - calibration.md
      - instruments.md
      - spectra.md
  - Reference:
      - scenarios.md
      - commands.md
      - page.md
      - python.md
      - api.md
      - radiometers.md
      - stations.md
      - measured.md
      - arrays.md
      - budget-sheets.md
      - other-tools.md
      - input-files.md
      - output-files.md
      - cluster.md
      - limits.md
      - CHANGELOG.md
  - Explanation:
      - glossary.md
      - methods.md
      - validation.md
      - validation-cases.md
      - performance.md
      - architecture.md
