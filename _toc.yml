format: jb-book
root: index
parts:
  - caption: Constant environments
    chapters:
      - file: chapters/first-reduction
      - file: chapters/nonnegative-matrices
      - file: chapters/activities
      - file: chapters/linear-method
      - file: chapters/multiregional
      - file: chapters/seasonal
  - caption: Changing environments
    chapters:
      - file: chapters/time-varying
      - file: chapters/weak-ergodicity
      - file: chapters/random-environments
      - file: chapters/stochastic-growth
  - caption: Nonlinear and continuous models
    chapters:
      - file: chapters/nonlinear-maps
      - file: chapters/slow-fast-odes
      - file: chapters/age-structured-pde
      - file: chapters/delay-equations
  - caption: In practice
    chapters:
      - file: chapters/how-fast
      - file: chapters/your-own-model
  - caption: Reference
    chapters:
      - file: docs/which-model
      - file: docs/running
      - file: docs/files
      - file: docs/api
      - file: docs/notation
      - file: docs/results
      - file: docs/errata
      - file: docs/limits
      - file: docs/performance
      - file: docs/adding-a-chapter
      - file: docs/bibliography
