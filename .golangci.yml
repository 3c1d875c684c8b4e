version: "2"

run:
  tests: true
  build-tags: [clients]
  timeout: 10m

linters:
  default: standard
  enable:
    - errorlint
    - gocritic
    - misspell
    - revive
    - unconvert
    - unparam
  settings:
    errorlint:
      # System calls return a bare errno, and the event loops compare it directly.
      comparison: false
    revive:
      rules:
        - name: blank-imports
        - name: context-as-argument
          arguments:
            - allowTypesBefore: "*testing.T,*testing.B,testing.TB"
        - name: dot-imports
        - name: error-naming
        - name: error-return
        - name: errorf
        - name: increment-decrement
        - name: indent-error-flow
        - name: package-comments
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: time-naming
        - name: unreachable-code
        - name: var-declaration
  exclusions:
    rules:
      # Nothing can be done about a failure to close, to clean up or to print.
      - linters: [errcheck]
        text: "Error return value of `(.*\\.)?(Close|Remove|RemoveAll|Fprint|Fprintf|Fprintln)` is not checked"

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
