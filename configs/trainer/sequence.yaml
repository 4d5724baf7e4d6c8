# What model=sequence chooses. A row of a batch is a whole stretch.
defaults:
  - default
  - _self_

max_steps: 400
batch_size: 24
