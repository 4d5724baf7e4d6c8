# Wavelet shrinkage, the usual baseline for a denoiser; see docs/denoising.md.
_target_: emgnet.layers.wavelets.WaveletDenoiser
wavelet: db4  # or coif5, or another orthogonal wavelet of PyWavelets
levels: 2  # what lies below fs / 2^(levels + 1) passes unchanged
threshold: sure  # sure, bayes, median or none
noise: adaptive  # a fitted floor that rises with louder noise; or floor, band, window
learn: true  # a network trains the thresholds; with false, the output is computed once
causal: false  # true delays the output, so that it never depends on the future
