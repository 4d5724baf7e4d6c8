max_steps: 400
batch_size: 64        # per device
stretch_ms: 2000      # the length of each row, for a model with a state
learning_rate: 0.01   # the peak of the schedule
weight_decay: 0.01
label_smoothing: 0.1
noise: 0.0            # add white noise of up to this share of the training RMS
accelerator: auto     # cpu, gpu or mps
devices: 1            # more than one trains with DDP
precision: "32"       # or bf16-mixed, 16-mixed
resident_mb: 512      # training data up to this size stays on the device; more is read from the mapped cache
snapshot_ms: 60000    # how often a fold saves its progress, to resume from
# Any other argument of Lightning's Trainer: +trainer.gradient_clip_val=1
