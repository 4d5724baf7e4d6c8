_target_: emgnet.layers.deconvolution.Deconvolution
kernel: gaussian       # the paper's; or fitted, of any shape, from the training windows
solver: admm           # admm, irls or tikhonov
iterations: null       # null is 8 for admm and 10 for irls
exponent: null         # above 1, large firings stand out; null is 1, and 1.5 for a fitted kernel
sigma_ms: 1.5          # the kernel's width, unless fitted
fit_sigma: true        # start the kernel from the training windows
learn_sigma: true      # false freezes it, and the firings are computed once
learn_steps: false     # learn the step size and threshold of each iteration of admm
backward_steps: null   # differentiate only so many last iterations
widths: [1.0]          # a bank of kernels, as multiples of σ
both_polarities: true
keep_input: true       # pass the EMG on beside the firings
relative: false        # true divides the firings by their running level
causal: false          # true delays the output, so that it never depends on the future
