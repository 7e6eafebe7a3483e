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

hooks: [docs/list_reference.py]
exclude_docs: "*.py"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            show_bases: false

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Start:
      - index.md
      - Tutorial: tutorial.md
      - A cat state: examples/cat-state.md
      - A logical gate: examples/logical-gate.md
      - From Cirq to an export: examples/cirq-to-export.md
  - Optimise:
      - qaoa.md
      - constraints.md
      - models.md
      - NDAR: ndar.md
      - warm-start.md
      - encodings.md
      - lab-loop.md
      - sweeps.md
  - Compile:
      - circuits.md
      - synthesis.md
      - sequences.md
      - compiler.md
      - routing.md
      - Gates: gates.md
      - sidebands.md
      - ECD and CNOD: ecd.md
      - pulses.md
      - readout.md
      - checks.md
  - Check:
      - simulation.md
      - verification.md
      - Reports and plots: report.md
  - In the lab:
      - devices.md
      - calibration.md
      - fitting.md
      - Export: export.md
      - Wiring: wiring.md
      - Feedback and reset: feedback.md
  - Measured figures:
      - The published machines: results/devices.md
      - Four labs' experiments: results/experiments.md
      - ECD and CNOD: results/ecd.md
      - Pulses and readout: results/pulses.md
      - Circuits: results/circuits.md
      - Routing: results/routing.md
      - NDAR: results/ndar.md
      - Warm start: results/warm-start.md
      - Encodings: results/encodings.md
      - Simulation: results/simulation.md
      - Verification: results/verification.md
      - Calibration: results/calibration.md
      - Export: results/export.md
      - results/performance.md
  - Reference:
      - conventions.md
      - formats.md
      - api.md
      - Every function and class: reference.md
      - architecture.md
      - glossary.md
