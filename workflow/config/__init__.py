"""From overrides and YAML files to a `Request`. Hydra goes no further than this."""
