site_name: bnp_ecology
strict: true
use_directory_urls: false  # so that site/index.html opens without a server
hooks: [scripts/site_pages.py]  # adds the README, the notebooks and the API reference, and makes the menu

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched by the reader's browser

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {use_pygments: true, noclasses: true}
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
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
