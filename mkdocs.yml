# For Zensical, which docs/site/build.py runs once it has gathered the pages.
site_name: footsies-jax
site_description: The FootsiesGym fighting-game benchmark as a pure JAX function
docs_dir: build/pages
site_dir: build/manual  # `footsies play --export site` has the usual name
use_directory_urls: false  # so that the pages also open from a disk

theme:
  font: false  # the site loads nothing from elsewhere
  icon: {logo: material/karate}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}
extra_css: [site/style.css]

nav:
  - Home: README.md
  - Start here:
      - install.md
      - training.md
      - compare.md
      - explain.md
  - Your own method:
      - your-own-agent.md
      - planning.md
      - algorithms.md
      - search.md
  - The environment:
      - game.md
      - api.md
      - wrappers.md
      - interop.md
      - performance.md
  - Measuring:
      - small-game.md
      - score.md
      - evaluation.md
      - leaderboard.md
      - champion.md
      - results.md
  - People:
      - watch-and-play.md
      - studies.md
  - Notebooks:
      - A tour: notebooks/1-tour.ipynb.md
      - Training: notebooks/2-train.ipynb.md
      - Analysis: notebooks/3-analysis.ipynb.md
      - The small game: notebooks/4-small-game.ipynb.md
  - The project:
      - reference.md
      - architecture.md
      - CONTRIBUTING.md
      - CHANGELOG.md

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            extensions: [docs/site/reference.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
