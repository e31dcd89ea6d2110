"""Plants as users hold them. Each TOML file in this folder is a bundled plant."""
