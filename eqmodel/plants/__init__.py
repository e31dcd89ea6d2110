"""Plants as users hold them. Each TOML file in `library` is a bundled plant."""
