"""Study files: a whole study in TOML. docs/study-files.md describes the format."""
