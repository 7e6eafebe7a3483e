site_name: Fockstack
site_description: A compiler and control stack for qudits in the Fock levels of superconducting cavities
use_directory_urls: false # So that the built site also opens from a folder.

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      # The anchors that a repository's Markdown viewer makes, so that links work in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_toc_entry: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            show_bases: false
            filters: ["!^_"]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
