site_name: bandit-market
site_description: Bandit learning in matching markets, with every agent in its own process
strict: true
use_directory_urls: false # so that the site also works when it is opened from the disk
hooks: [docs/hooks.py]
exclude_docs: |
  /*.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # it would come from another site
  features: [navigation.sections, navigation.footer, content.code.copy, toc.follow]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            force_inspection: true # so that defaults show as values, not as our constants
            extensions: [docs/untyped_arguments.py]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            line_length: 80
            heading_level: 3
            members_order: source
            docstring_section_style: list
            docstring_options:
              returns_named_value: false
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false # keys of **options; tests/docs checks the arguments

nav:
  - Home: index.md
  - Tutorials:
      - Your own policy: tutorial.md
      - A paper's experiments: experiments.md
      - Notebooks: notebooks.md
  - How to:
      - Your own model: own-model.md
      - Compare and sweep: studies.md
      - Draw figures: figures.md
      - Look at single rounds: timeline.md
      - Make a policy fast: lanes.md
      - Write a platform: platforms.md
      - Let the arms learn: two-sided.md
      - Import a market: importing.md
      - Check an agent: check.md
      - Benchmark a policy: benchmark.md
      - Use containers or several machines: deployment.md
      - Recover from faults: faults.md
      - Reproduce Basu et al.: reproduction.md
      - Redo three other papers: examples.md
  - Reference:
      - Words: words.md
      - Commands: commands.md
      - Python API: api.md
      - Markets: markets.md
      - Policies: policies.md
      - The backoff policies: backoff.md
      - Agents: agents.md
      - Results: results.md
      - Bounds: bounds.md
      - Speed and memory: performance.md
      - Protocol: protocol.md
      - Versions and formats: formats.md
  - Development:
      - Contributing: CONTRIBUTING.md
      - Architecture: architecture.md
