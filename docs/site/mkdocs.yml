site_name: otdgen
docs_dir: ..
site_dir: ../../out/site
exclude_docs: /site/
not_in_nav: /source/
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
markdown_extensions: [pymdownx.superfences, pymdownx.highlight]
hooks: [hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # The signatures of the integrator's options exist only at run time.
            force_inspection: true
            extensions: [docstrings.py]
            docstring_style: null
            members_order: source
            inherited_members: true
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - gallery.md
  - Systems:
      - declaring.md
      - equations.md
      - maps-and-jumps.md
      - large-systems.md
      - networks.md
      - stiff.md
      - pdes.md
      - measured-flows.md
  - Analyses:
      - running.md
      - trajectories.md
      - norms.md
      - what-works.md
  - Results and runs:
      - results.md
      - command-line.md
      - clusters.md
  - Reference:
      - api.md
      - accuracy.md
      - performance.md
      - paper.md
      - architecture.md
