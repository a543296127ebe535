# These run the project's own environment, so their versions are those of `python tasks.py lint`.
repos:
  - repo: local
    hooks:
      - id: format
        name: ruff
        entry: python3 tasks.py format
        language: system
        types: [python]
        pass_filenames: false
      - id: lint
        name: types, imports and complexity
        entry: python3 tasks.py lint
        language: system
        types: [python]
        pass_filenames: false
