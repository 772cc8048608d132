# The root of every study. `dmc run --help` lists the settings and their defaults; a config.yaml
# in your --config-dir can change them for all of your studies.
defaults:
  - model: quartic
  - cluster: local
  - _self_
  - experiment: null
