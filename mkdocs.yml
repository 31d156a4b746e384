site_name: footsies-jax
site_description: The FootsiesGym fighting-game benchmark as a pure JAX function
site_dir: build/manual  # `footsies play --export site` has the usual name
use_directory_urls: false  # so that the pages also open from a disk

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  icon: {logo: material/karate}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}
extra_css: [site/style.css]

# The hook adds the README, the notebooks and every other file outside docs/ that a page links to.
hooks: [docs/site/hook.py]
exclude_docs: "site/*.py\n__pycache__"
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, footsies_jax]

nav:
  - Home: README.md
  - The environment:
      - game.md
      - api.md
      - wrappers.md
      - interop.md
      - performance.md
  - Agents:
      - training.md
      - algorithms.md
      - your-own-agent.md
      - champion.md
  - Measuring:
      - evaluation.md
      - score.md
      - search.md
      - compare.md
      - explain.md
      - leaderboard.md
      - results.md
  - People:
      - watch-and-play.md
      - studies.md
  - Notebooks:
      - A tour: notebooks/1-tour.ipynb.md
      - Training: notebooks/2-train.ipynb.md
      - Analysis: notebooks/3-analysis.ipynb.md
  - The project:
      - reference.md
      - architecture.md
      - CONTRIBUTING.md
      - CHANGELOG.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search: {separator: '[\s\-.,:=()]+'}
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: [docs/site/field_comments.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
