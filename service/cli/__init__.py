"""The `rankfill` command. Commands import what they need inside their bodies, so `--help` is quick."""
