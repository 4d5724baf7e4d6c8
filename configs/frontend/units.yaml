# The firings of single motor units, from all channels of a grid together; see docs/motor-units.md.
_target_: emgnet.layers.decomposition.Decomposition
max_units: 32
least_silhouette: 0.9  # lower keeps more units, and less reliable ones
learn: false  # with true, a network trains the filters and thresholds further
