# Denoising by a local polynomial lifting transform (Samuel et al. 2023); see docs/denoising.md.
_target_: emgnet.layers.lifting.LiftingDenoiser
levels: 2  # 1 to 5; what lies below fs / 2^(levels + 1) passes unchanged
threshold: sure  # sure, bayes, median or none
noise: adaptive  # a fitted floor that rises with louder noise; or floor, band, window
learn: true  # a network trains the bandwidths and thresholds; with false, the output is computed once
causal: false  # true delays the output, so that it never depends on the future
