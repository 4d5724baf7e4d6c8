# Deconvolution as the default has it: a kernel that is fitted to each channel, and the linear solver.
defaults:
  - deconv
  - _self_

kernel: fitted
solver: tikhonov
learn_sigma: false
relative: true  # the EMG beside them has the level
