site_name: pyomo-dopf
site_description: Distributed and lazy-constraint optimal power flow for Pyomo
theme:
  name: readthedocs
  highlightjs: false
strict: true
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Which method for which job: choosing.md
  - Methods:
      - Central DC: methods/dc.md
      - Kron-reduced areas: methods/kron-admm.md
      - Areas on angles: methods/angle-admm.md
      - AC: methods/ac.md
      - AC by areas: methods/ac-areas.md
      - Cone relaxation and bounds: methods/soc.md
      - Linearised and lossy: methods/lopf.md
      - Component ADMM: methods/component-admm.md
      - Nodal SDP: methods/nodal-sdp.md
      - Unit commitment: methods/commitment.md
      - Commitment instances: commitment-instances.md
      - Units, reserves and fuel: commitment-units.md
      - Private commitment: commitment-private.md
  - Using:
      - Inputs: inputs.md
      - Formats: formats.md
      - Outputs: outputs.md
      - Reports and comparison: reports.md
      - N-1, periods and storage: operations.md
      - Composing: composing.md
      - The drivers: drivers.md
      - ADMM, ATC and APP: steps.md
      - Units and verdicts: verdicts.md
      - With Pyomo: pyomo.md
      - Egret: egret.md
      - Solvers: solvers.md
      - MPI and split files: mpi.md
      - Privacy: privacy.md
      - Checkpoints: checkpoints.md
  - Reference:
      - Performance: performance.md
      - Architecture: architecture.md
      - API: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            members_order: source
