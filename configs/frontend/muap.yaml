# Spikes, sorted into motor-unit trains on each channel. Goes with features=muap, or with a network.
_target_: emgnet.layers.muap.MotorUnitTrains
max_units: 8  # trains per channel; AIC chooses how many are used
threshold_factor: 3.5  # the threshold over the RMS below it; lower finds more spikes
seed: 0  # of the clustering
causal: false  # true delays the output, so that it never depends on the future
