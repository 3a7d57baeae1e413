site_name: barymesh
site_description: >-
  Federated Wasserstein barycenters, with secure aggregation and differential privacy, across sites
  that keep their data
use_directory_urls: false
hooks: [manual/hooks.py]
extra_css: [stylesheets/manual.css]
extra: {generator: false}

# The site asks no other host for anything, so it has no web fonts and no repository widget.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

markdown_extensions:
  - tables
  - toc:
      permalink: true
      # Anchors are spelled as on GitHub, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - A first result: index.md
  - Choosing: choosing.md
  - Guides:
      - Harmonise a study: harmonise.md
      - Merge posteriors: guides/posteriors.md
      - Combine forecasts: guides/forecasts.md
      - Build an atlas: guides/atlas.md
      - Run a federation: tutorial.md
      - Run one job without a hub: site-folders.md
      - Deploy and monitor: guides/deploy-and-monitor.md
  - Concepts:
      - Glossary: glossary.md
      - Security and privacy: security.md
      - Differential privacy: differential-privacy.md
      - The free support: free-support.md
      - Fixed supports: method.md
      - Summaries, costs and maps: answers.md
      - Faults and changes: faults.md
  - Using barymesh:
      - Writing a job: jobs.md
      - Running a job: running.md
      - Tables: files.md
      - Images and volumes: images.md
      - Pictures and reports: pictures.md
      - Using Python: python.md
      - Coming from POT: from-pot.md
  - Operating it:
      - The federation: federation.md
      - Deploying: deploy.md
      - Monitoring: monitoring.md
      - Certificates: certificates.md
  - Reference:
      - Python: reference/python.md
      - Commands: reference/commands.md
      - Job file: reference/job-file.md
      - node.yaml: reference/node-file.md
      - Results folder: results.md
  - The project:
      - Performance: performance.md
      - Experiments: experiments.md
      - Architecture: architecture.md
      - Examples: repository/examples/README.md
      - Changelog: repository/CHANGELOG.md
      - Contributing: repository/CONTRIBUTING.md
