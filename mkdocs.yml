site_name: luigi-rae
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from a CDN
extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Start: [start.md, reading-results.md, glossary.md]
  - Recipes: [recipes.md, motion.md, heights.md, stacks.md, frames.md, python.md, deployment.md, object-stores.md]
  - Reference:
      [reference.md, options.md, api.md, inputs.md, products.md, stac.md, outputs.md, values.md, conventions.md,
       catalogue.md, formats.md]
  - Explanation: [explanation.md, accuracy.md, speed.md, method.md, search.md, field.md, reproduction.md]
  - Maintainers: [maintainers.md, contributing.md, architecture.md]
