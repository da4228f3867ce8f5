project:
  type: website
  resources: [mathjax/]

website:
  page-navigation: true
  navbar:
    search: true
  sidebar:
    style: floating
    collapse-level: 2

format:
  html:
    theme: default
    css: styles.css
    toc: true
    highlight-style: github
    html-table-processing: none
    html-math-method:
      method: mathjax
      url: /mathjax/tex-chtml-full.js
    variables:
      mathjax: false  # or the template asks a CDN for a polyfill
    grid:
      sidebar-width: 260px
      body-width: 860px
      margin-width: 180px

metadata-files: [nbdev.yml, sidebar.yml]
