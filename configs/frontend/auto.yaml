# The default: `fitted` wherever it applies (docs/deconvolution.md), or with `init` the front end of that model.
_target_: emgnet.layers.deconvolution.Deconvolution
optional: true  # do without where the signal does not resolve action potentials
causal: null
# Setting any of these chooses deconv; see deconv.yaml. To vary the default, say frontend=fitted.
kernel: null
solver: null
iterations: null
exponent: null
sigma_ms: null
fit_sigma: null
learn_sigma: null
learn_steps: null
backward_steps: null
widths: null
both_polarities: null
keep_input: null
relative: null
